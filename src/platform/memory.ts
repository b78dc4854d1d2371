import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MessageChannel } from 'node:worker_threads';
import { MiB } from '../base/bytes.js';
import { SECOND } from '../base/clock.js';

// Fresh memory costs more in page faults than encrypting it does. So buffers are freed as early as can be, and the
// C library hands the same memory out again.

const YOUNG_BYTES = 8 * MiB;
const OLD_BYTES = 24 * MiB;
/** A major collection is dear, and throws compiled code away. Packs that come and go must not pass for garbage. */
const MINORS_IN_ROUND = 16;
const SMALL_HEAP_BYTES = 28 * MiB;
const HEAP_GROWTH = 1.6;
/** Above this, freed memory goes back to the system, whenever the process has grown by another step. */
const RESIDENT_BYTES = 345 * MiB;
const RESIDENT_STEP_BYTES = 16 * MiB;
const LOOK_EVERY_MS = 100;
/** A daemon that is never idle would otherwise keep all that it ever needed at once. */
const LOOKS_BETWEEN_GIVING_BACK = 200;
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

let allocator: { onBusy(): void; giveBack(): void; onIdle(): void } | undefined;
let idling: NodeJS.Timeout | undefined;
let looking: NodeJS.Timeout | undefined;

/** For the main thread of a process. `giveBack` returns freed memory to the system. */
export function manageMemory(hooks: NonNullable<typeof allocator>): void {
  allocator = hooks;
  // V8 counts buffers against the limit of its heap, which by default leaves so little room that each pack would
  // cost a full collection. And a small young heap is collected faster than helper threads wake up.
  setFlagsFromString('--heap-growing-percent=200');
  setFlagsFromString('--no-parallel-scavenge');
  // Otherwise the young heap grows to 32 MB and stays there.
  setFlagsFromString('--semi-space-growth-factor=1');
}

let [looks, leastHeap, leastResident] = [0, Infinity, Infinity];

/** Left alone, this thread's heap grows to three times what lives in it. */
export function holdHeapDown(): void {
  const heap = getHeapStatistics().used_heap_size;
  leastHeap = Math.min(leastHeap, heap);
  if (heap < Math.max(SMALL_HEAP_BYTES, leastHeap * HEAP_GROWTH)) return;
  collectGarbage();
  leastHeap = getHeapStatistics().used_heap_size;
}

function holdDown(): void {
  holdHeapDown();
  const resident = process.memoryUsage.rss();
  leastResident = Math.min(leastResident, resident);
  const isDue = ++looks % LOOKS_BETWEEN_GIVING_BACK === 0;
  if (isDue || resident > Math.max(RESIDENT_BYTES, leastResident + RESIDENT_STEP_BYTES)) {
    allocator?.giveBack();
    leastResident = process.memoryUsage.rss();
  }
}

function tidy(): void {
  clearInterval(looking);
  idling = looking = undefined;
  collectGarbage();
  allocator?.onIdle();
  // V8 frees the buffers in another thread.
  setTimeout(() => allocator?.giveBack(), SECOND).unref();
}

/** For small work, such as answering `status`: what it leaves is tidied later, and the process still counts as idle. */
export function noteLightWork(): void {
  if (allocator) idling ??= setTimeout(tidy, IDLE_MS).unref();
}

export function noteWork(): void {
  noteLightWork();
  idling?.refresh();
  if (!allocator || looking) return;
  allocator.onBusy();
  looking = setInterval(holdDown, LOOK_EVERY_MS).unref();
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
