import { KiB, sameBytes } from '../base/bytes.js';
import { LIMITS } from '../base/limits.js';
import { mac } from '../crypto/hashes.js';

export const MIN_CHUNK_BYTES = 64 * KiB;
const NORMAL_CHUNK_BYTES = 216 * KiB;

// FastCDC: a cut is 16 times less likely before the normal size than after it. The average is about 256 KiB.
const STRICT_MASK = -1 << (32 - 20);
const LOOSE_MASK = -1 << (32 - 16);

let last: { key: Uint8Array; table: Int32Array } | undefined;

/** The gear table comes from the owner's secret, so that chunk sizes do not give away which files they are. */
export function gearTable(key: Uint8Array): Int32Array {
  if (last && sameBytes(last.key, key)) return last.table;
  const table = Int32Array.from({ length: 256 }, (_, byte) => mac(key, Buffer.of(byte)).readInt32BE());
  last = { key, table };
  return table;
}

/**
 * Where the chunk that starts at `start` ends.
 * @param isLast Nothing follows `data`. Otherwise the result is -1 if more data is needed to tell.
 */
export function chunkEnd(table: Int32Array, data: Uint8Array, start: number, isLast: boolean): number {
  const longest = start + LIMITS.chunkBytes;
  const end = Math.min(data.length, longest);
  const normal = Math.min(end, start + NORMAL_CHUNK_BYTES);
  let hash = 0;
  let at = start + MIN_CHUNK_BYTES;
  for (; at < normal; at++) {
    hash = ((hash << 1) + table[data[at]!]!) | 0;
    if ((hash & STRICT_MASK) === 0) return at + 1;
  }
  for (; at < end; at++) {
    hash = ((hash << 1) + table[data[at]!]!) | 0;
    if ((hash & LOOSE_MASK) === 0) return at + 1;
  }
  return isLast || end === longest ? end : -1;
}
