import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MessageChannel } from 'node:worker_threads';
import { MiB } from './bytes.js';
import { SECOND } from './clock.js';

// Fresh memory costs more in page faults than encrypting it does. So buffers are freed as early as can be, and the
// C library hands the same memory out again.

const YOUNG_BYTES = 8 * MiB;
const OLD_BYTES = 24 * MiB;
/** A major collection is dear, and throws compiled code away. Packs that come and go must not pass for garbage. */
const MINORS_IN_ROUND = 16;
/** Longer than it takes idle worker threads to end. */
const IDLE_MS = 20 * SECOND;

let collect: ((options?: { type: 'minor' }) => void) | undefined;
/** The least memory in buffers: since the last minor collection, in this round of them, and since the last major. */
let [afterMinor, inRound, afterMajor] = [Infinity, Infinity, Infinity];
let minors = 0;

const externalBytes = (): number => getHeapStatistics().external_memory;

function collectGarbage(options?: { type: 'minor' }): void {
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('gc') as NonNullable<typeof collect>;
  }
  if (options) collect(options);
  else collect();
}

/**
 * Frees dropped buffers once enough have piled up in this thread. V8 goes by the size of its own heap, which is
 * small here, and would let each thread keep well over a hundred megabytes of them.
 */
export function freeDroppedBuffers(): void {
  const bytes = externalBytes();
  afterMinor = Math.min(afterMinor, bytes);
  if (bytes - afterMinor < YOUNG_BYTES) return;
  inRound = Math.min(inRound, afterMinor);
  afterMinor = Infinity;
  if (++minors % MINORS_IN_ROUND > 0) return collectGarbage({ type: 'minor' });
  const isMajor = inRound - afterMajor > OLD_BYTES;
  afterMajor = isMajor ? Infinity : Math.min(afterMajor, inRound);
  inRound = Infinity;
  collectGarbage(isMajor ? undefined : { type: 'minor' });
}

let allocator: { onBusy(): void; onIdle(): void } | undefined;
let idling: NodeJS.Timeout | undefined;

/** For the main thread of a process. `onIdle` is to give freed memory back to the system. */
export function manageMemory(hooks: NonNullable<typeof allocator>): void {
  allocator = hooks;
  // V8 counts buffers against the limit of its heap, which by default leaves so little room that each pack would
  // cost a full collection. And a small young heap is collected faster than helper threads wake up.
  setFlagsFromString('--heap-growing-percent=200');
  setFlagsFromString('--no-parallel-scavenge');
  // Otherwise the young heap grows to 48 MB and stays there.
  setFlagsFromString('--semi-space-growth-factor=1');
}

export function noteWork(): void {
  if (idling) return void idling.refresh();
  if (!allocator) return;
  allocator.onBusy();
  idling = setTimeout(() => {
    idling = undefined;
    collectGarbage();
    // V8 frees the buffers in another thread.
    setTimeout(() => allocator?.onIdle(), SECOND).unref();
  }, IDLE_MS).unref();
}

let unchecked = 0;

/** For work that drops buffers in small pieces. */
export function noteDropped(bytes: number): void {
  if ((unchecked += bytes) < MiB) return;
  unchecked = 0;
  noteWork();
  freeDroppedBuffers();
}

const { port1: nowhere } = new MessageChannel();
nowhere.close();

/** Frees the memory behind views at once, which empties every view of it. Small and shared memory is left alone. */
export function discard(...views: (Uint8Array | undefined)[]): void {
  for (const view of views) {
    if (view?.buffer instanceof ArrayBuffer && view.buffer.byteLength > 2 * Buffer.poolSize)
      nowhere.postMessage(null, [view.buffer]);
  }
}
