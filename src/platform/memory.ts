import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MessageChannel } from 'node:worker_threads';
import { MiB } from '../base/bytes.js';
import { SECOND } from '../base/clock.js';

// Keeps the process small. Packs pass through in buffers, which lie outside V8's heap, so V8 sees little reason to
// collect them. This file triggers collections itself. That also saves time: memory that is new to the process costs
// more in page faults than it does to encrypt, and the C library reuses a buffer that was freed early.

/** Buffers may grow by this much before a minor collection. */
const MINOR_AFTER_BYTES = 8 * MiB;
/** Buffers that survive minor collections may grow by this much before a major one. */
const MAJOR_AFTER_BYTES = 24 * MiB;
/**
 * A major collection is slow and throws compiled code away, so it is considered only once in this many collections. It
 * goes by the lowest use in that round, so that packs that are merely in flight do not look like old garbage.
 */
const MINORS_IN_ROUND = 16;
/** A heap smaller than this is left to V8. */
const SMALL_HEAP_BYTES = 28 * MiB;
const HEAP_GROWTH = 1.6;
/** Above this size, freed memory is given back to the system each time the process has grown by another step. */
const RESIDENT_BYTES = 345 * MiB;
const RESIDENT_STEP_BYTES = 16 * MiB;
/** If it is still above this size, it has gone through a large cache, whose pages count until they are given up. */
const MOST_WITH_FILES_BYTES = 360 * MiB;
const CHECK_EVERY_MS = 100;
/** Freed memory is also given back at intervals, or a daemon that is never idle would stay at its peak size. */
const CHECKS_BETWEEN_GIVING_BACK = 200;
/** Longer than it takes idle worker threads to end. */
const IDLE_MS = 20 * SECOND;

let collect: ((options?: { type: 'minor' }) => void) | undefined;
// Low-water marks of the memory in buffers. Growth above a mark is taken to be garbage.
let lowSinceMinor = Infinity;
let lowInRound = Infinity;
let lowSinceMajor = Infinity;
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
  lowSinceMinor = Math.min(lowSinceMinor, bytes);
  if (bytes - lowSinceMinor < MINOR_AFTER_BYTES) return;
  lowInRound = Math.min(lowInRound, lowSinceMinor);
  lowSinceMinor = Infinity;
  minors++;
  if (minors % MINORS_IN_ROUND > 0) return collectGarbage({ type: 'minor' });
  const isMajor = lowInRound - lowSinceMajor > MAJOR_AFTER_BYTES;
  lowSinceMajor = isMajor ? Infinity : Math.min(lowSinceMajor, lowInRound);
  lowInRound = Infinity;
  collectGarbage(isMajor ? undefined : { type: 'minor' });
}

let allocator: { onBusy(): void; giveBack(): void; unmapFiles(): void } | undefined;
let idleTimer: NodeJS.Timeout | undefined;
let checkTimer: NodeJS.Timeout | undefined;

/**
 * Turns on the management of memory for the whole process. Call it on the main thread.
 * @param hooks `onBusy` is called when work starts. `giveBack` returns freed memory to the system, and `unmapFiles` the
 *   pages of files that can be read again.
 */
export function manageMemory(hooks: NonNullable<typeof allocator>): void {
  allocator = hooks;
  // V8 counts buffers against the size at which it next collects in full. By default that leaves so little room that
  // each pack would cost a full collection.
  setFlagsFromString('--heap-growing-percent=200');
  // One thread collects a small young heap in less time than V8's other threads take to wake up.
  setFlagsFromString('--no-parallel-scavenge');
  // Otherwise the young heap grows to 32 MB and stays there.
  setFlagsFromString('--semi-space-growth-factor=1');
}

let checks = 0;
let leastHeap = Infinity;
let leastResident = Infinity;

/** Collects in full once this thread's heap has grown by HEAP_GROWTH. V8 would wait until it had tripled. */
export function limitHeapGrowth(): void {
  const heap = getHeapStatistics().used_heap_size;
  leastHeap = Math.min(leastHeap, heap);
  if (heap < Math.max(SMALL_HEAP_BYTES, leastHeap * HEAP_GROWTH)) return;
  collectGarbage();
  leastHeap = getHeapStatistics().used_heap_size;
}

/** Runs on a timer while the process is busy. */
function checkMemory(): void {
  limitHeapGrowth();
  const resident = process.memoryUsage.rss();
  leastResident = Math.min(leastResident, resident);
  checks++;
  const isDue = checks % CHECKS_BETWEEN_GIVING_BACK === 0;
  if (isDue || resident > Math.max(RESIDENT_BYTES, leastResident + RESIDENT_STEP_BYTES)) {
    allocator?.giveBack();
    if (process.memoryUsage.rss() > MOST_WITH_FILES_BYTES) allocator?.unmapFiles();
    leastResident = process.memoryUsage.rss();
  }
}

function cleanUpWhenIdle(): void {
  clearInterval(checkTimer);
  checkTimer = undefined;
  idleTimer = undefined;
  collectGarbage();
  allocator?.unmapFiles();
  // V8 frees the collected buffers in another thread, so there is nothing to give back until a moment later.
  setTimeout(() => allocator?.giveBack(), SECOND).unref();
}

/**
 * For small work, such as answering `status`. It schedules a clean-up if none is due, but does not postpone one: a
 * process that is polled all the time must still count as idle.
 */
export function noteLightWork(): void {
  if (allocator) idleTimer ??= setTimeout(cleanUpWhenIdle, IDLE_MS).unref();
}

/** Marks the process as busy: postpones the idle clean-up, and starts the regular checks of memory. */
export function noteWork(): void {
  noteLightWork();
  idleTimer?.refresh();
  if (!allocator || checkTimer) return;
  allocator.onBusy();
  checkTimer = setInterval(checkMemory, CHECK_EVERY_MS).unref();
}

let droppedSinceCheck = 0;

/** For work that drops many small buffers. It looks for garbage once for each MiB, not for each buffer. */
export function noteDropped(bytes: number): void {
  droppedSinceCheck += bytes;
  if (droppedSinceCheck < MiB) return;
  droppedSinceCheck = 0;
  noteWork();
  freeDroppedBuffers();
}

const { port1: closedPort } = new MessageChannel();
closedPort.close();

/**
 * Frees the memory behind views at once, by transferring it to a closed port. Every view of that memory becomes empty.
 * Shared memory is left alone, and so are small buffers, which may lie in Node's pool beside others.
 */
export function discard(...views: (Uint8Array | undefined)[]): void {
  for (const view of views) {
    if (view?.buffer instanceof ArrayBuffer && view.buffer.byteLength > 2 * Buffer.poolSize)
      closedPort.postMessage(null, [view.buffer]);
  }
}
