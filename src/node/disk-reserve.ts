import { dirname } from 'node:path';
import { MiB } from '../base/bytes.js';
import { sum } from '../base/collections.js';
import type { Disk } from '../base/disk.js';

/** With less free space than this, the cache may not have the room that it needs. */
export const WORKING_BYTES = 16 * MiB;

/**
 * The disk for the outbox and the inbox, which reports itself full a little early. A shard leaves the outbox only once
 * the cache has recorded its delivery, so an outbox that took the last byte could never be emptied.
 * @param minFreeBytes The reserve is never larger than this.
 */
export function diskWithReserve(disk: Disk, minFreeBytes: () => number): Disk {
  let writingBytes = 0;
  return {
    ...disk,
    async write(path, parts) {
      const bytes = sum(parts, ({ length }) => length);
      writingBytes += bytes;
      const neededBytes = writingBytes + Math.min(minFreeBytes(), 2 * WORKING_BYTES);
      try {
        if ((await disk.freeBytes(dirname(path))) < neededBytes)
          throw Object.assign(new Error(`There is no room for ${path}`), { code: 'ENOSPC', path });
        await disk.write(path, parts);
      } finally {
        writingBytes -= bytes;
      }
    },
  };
}
