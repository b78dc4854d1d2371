import { KiB, sameBytes } from '../../base/bytes.js';
import { LIMITS } from '../../base/limits.js';
import { mac } from '../../crypto/hashes.js';

export const MIN_CHUNK_BYTES = 128 * KiB;
const NORMAL_CHUNK_BYTES = 208 * KiB;

// FastCDC: a cut is 16 times less likely before the normal size than after it. The average is about 256 KiB.
const STRICT_MASK = -1 << (32 - 20);
const LOOSE_MASK = -1 << (32 - 16);

/**
 * FastCDC's table of one random number for each byte value. For another key it is refilled and not replaced, because V8
 * reads from a constant array without checks.
 */
const gear = new Int32Array(256);
let gearKey: Uint8Array | undefined;

/** The table comes from the owner's secret, so that chunk sizes do not give away which files they are. */
function useKey(key: Uint8Array): void {
  if (gearKey && sameBytes(gearKey, key)) return;
  for (let byte = 0; byte < gear.length; byte++) gear[byte] = mac(key, Buffer.of(byte)).readInt32BE();
  gearKey = key;
}

/** The rolling hash at the point where `findCut` last ran out of data, so that the next call can go on from there. */
const carried = new Int32Array(1);

/** The first place after which the hash has none of the bits of `mask`, or -1. */
function findCut(data: DataView, from: number, end: number, mask: number): number {
  let at = from;
  let hash = carried[0]!;
  // The first loop skips four bytes at a time until one of them is a cut. The second finds which, and does the tail.
  for (; at + 4 <= end; at += 4) {
    const word = data.getInt32(at, true);
    const first = ((hash << 1) + gear[word & 255]!) | 0;
    const second = ((first << 1) + gear[(word >>> 8) & 255]!) | 0;
    const third = ((second << 1) + gear[(word >>> 16) & 255]!) | 0;
    const fourth = ((third << 1) + gear[word >>> 24]!) | 0;
    if ((first & mask) === 0 || (second & mask) === 0 || (third & mask) === 0 || (fourth & mask) === 0) break;
    hash = fourth;
  }
  while (at < end) {
    hash = ((hash << 1) + gear[data.getUint8(at++)]!) | 0;
    if ((hash & mask) === 0) return at;
  }
  carried[0] = hash;
  return -1;
}

/**
 * Where the chunk that starts at `start` ends.
 * @param isLast Nothing follows `data`. Otherwise the result is -1 if more data is needed to tell.
 */
export function chunkEnd(key: Uint8Array, data: Uint8Array, start: number, isLast: boolean): number {
  useKey(key);
  const view = new DataView(data.buffer, data.byteOffset, data.length);
  const normal = start + NORMAL_CHUNK_BYTES;
  const longest = start + LIMITS.chunkBytes;
  const end = Math.min(data.length, longest);
  carried[0] = 0;
  let cut = findCut(view, start + MIN_CHUNK_BYTES, Math.min(end, normal), STRICT_MASK);
  if (cut < 0) cut = findCut(view, normal, end, LOOSE_MASK);
  return cut < 0 && (isLast || end === longest) ? end : cut;
}
