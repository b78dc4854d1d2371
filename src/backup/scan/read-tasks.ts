import { type BigIntStats, closeSync, constants, fstatSync, openSync } from 'node:fs';
import { asBuffer, MiB } from '../../base/bytes.js';
import { DibsError } from '../../base/errors.js';
import type { ChunkId } from '../../base/ids.js';
import { touching } from '../../base/pulse.js';
import type { RawPath } from '../../base/raw-path.js';
import { SharedBuffers } from '../../base/shared-buffers.js';
import type { Task } from '../../base/workers.js';
import { chunkIdOf, type DerivedKeys } from '../../crypto/hashes.js';
import { readFully } from '../../platform/file-calls.js';
import { atPath } from '../../platform/long-path.js';
import { nextExtent } from '../../platform/system-calls.js';
import { chunkEnd, MIN_CHUNK_BYTES } from '../format/chunker.js';
import { encodeRef, INLINE_REFS, type Ref } from '../format/content.js';
import { Entry, NO_INODE, type PackedEntry } from '../format/entry.js';
import { entryOfStats, xattrsOf } from './entry-on-disk.js';

/** Files are read into shared memory of this size, which is used again and again. */
export const READ_BUFFER_BYTES = 4 * MiB;
export const readBuffers = new SharedBuffers(READ_BUFFER_BYTES);
/** Up to this size, a file's references fit in its entry. */
export const SMALL_FILE_BYTES = INLINE_REFS * MIN_CHUNK_BYTES;

/** A chunk that starts at `at` in the read buffer, or a hole. */
export interface BufferedRef extends Ref {
  at: number;
}

export function openForReading(path: RawPath, follow: boolean): number {
  // Without O_NONBLOCK, a file that has just become a FIFO would hang the thread.
  const flags = constants.O_RDONLY | constants.O_NONBLOCK | (follow ? 0 : constants.O_NOFOLLOW);
  return atPath(path, (at) => openSync(at, flags));
}

function isUnchanged(entry: Entry, stats: BigIntStats): boolean {
  const sameFile = stats.isFile() && (entry.inode === NO_INODE || BigInt.asUintN(64, stats.ino) === entry.inode);
  return (
    sameFile && stats.ctimeNs === entry.ctimeNs && stats.mtimeNs === entry.mtimeNs && Number(stats.size) === entry.size
  );
}

/** Cuts a part of the buffer into chunks. Unless `isLast`, a tail that may belong to a longer chunk is left out. */
function cutChunks(keys: DerivedKeys, buffer: Uint8Array, start: number, end: number, isLast: boolean): BufferedRef[] {
  const data = buffer.subarray(0, end);
  const refs: BufferedRef[] = [];
  for (let at = start; at < end;) {
    const next = isLast && end - at <= MIN_CHUNK_BYTES ? end : chunkEnd(keys.chunker, data, at, isLast);
    if (next < 0) break;
    refs.push({ id: chunkIdOf(keys.data, data.subarray(at, next)), at, length: next - at });
    at = next;
  }
  return refs;
}

export interface SmallFiles {
  /** The entries of the files that were read, side by side, with content. */
  entries: Uint8Array;
  /** The indexes of the files that must be read again one by one: they changed, have holes, or gave an error. */
  toReadAlone: number[];
  ids: ChunkId[];
  /** For each id, its place in the buffer and its length. */
  spans: Uint32Array;
}

/** Reads many small files in one go. `entries` are as the scan found them. */
export const readSmallFiles: Task<
  { paths: RawPath[]; entries: Uint8Array; buffer: Uint8Array; keys: DerivedKeys },
  SmallFiles
> = {
  url: import.meta.url,
  name: 'readSmallFiles',
  usesDisks: 'once',
  run({ paths, entries, buffer, keys }) {
    const done: Buffer[] = [];
    const toReadAlone: number[] = [];
    const ids: ChunkId[] = [];
    const spans: number[] = [];
    let at = 0;
    for (const [position, entry] of Entry.split(asBuffer(entries)).entries()) {
      let fd: number | undefined;
      try {
        const { size } = entry;
        fd = openForReading(paths[position]!, entry.extras.followed ?? false);
        const whole = readFully(fd, buffer.subarray(at, at + size), 0) === size;
        const xattrs = xattrsOf(fd);
        const stats = fstatSync(fd, { bigint: true });
        // Only a file that takes less space than its size can have holes, so the others are spared the system calls.
        const extent = stats.blocks * 512n < stats.size ? nextExtent(fd, 0, size) : undefined;
        if (!whole || !isUnchanged(entry, stats) || (extent && extent.end - extent.start < size)) {
          toReadAlone.push(position);
          continue;
        }
        const start = at;
        at += size;
        const refs = cutChunks(keys, buffer, start, at, true);
        done.push(entry.with({ depth: 0, refs: Buffer.concat(refs.map(encodeRef)) }, xattrs).bytes);
        for (const ref of refs) {
          ids.push(ref.id!);
          spans.push(ref.at, ref.length);
        }
      } catch {
        toReadAlone.push(position);
      } finally {
        if (fd !== undefined) closeSync(fd);
      }
    }
    return { entries: new Uint8Array(Buffer.concat(done)), toReadAlone, ids, spans: Uint32Array.from(spans) };
  },
};

/** Opens a file, and makes its entry as it is now, without content. The caller closes it. */
export const openFile: Task<{ path: RawPath; scanned: PackedEntry }, { fd: number; entry: PackedEntry }> = {
  url: import.meta.url,
  name: 'openFile',
  usesDisks: 'repeatable',
  run({ path, scanned }) {
    const { name, inode, extras } = Entry.unpack(scanned);
    const { followed, origin, disk } = extras;
    const fd = openForReading(path, followed ?? false);
    try {
      const stats = fstatSync(fd, { bigint: true });
      const entry = entryOfStats(name, stats, { followed, origin, disk, ...xattrsOf(fd) }, inode !== NO_INODE);
      if (entry?.type !== 'file') throw new DibsError('it stopped being a file');
      // If this task was given up meanwhile, nobody is left to close the file.
      touching();
      return { fd, entry: entry.pack() };
    } catch (error) {
      closeSync(fd);
      throw error;
    }
  },
};

export interface FileRange {
  refs: BufferedRef[];
  /** The file ended before `size`. */
  short: boolean;
  /** Its size or times are no longer those of the entry. */
  changed: boolean;
}

/** Reads on from `offset` until the buffer is full. The refs say how far it got. */
export const readRange: Task<
  { path: RawPath; fd: number; offset: number; entry: PackedEntry; buffer: Uint8Array; keys: DerivedKeys },
  FileRange
> = {
  url: import.meta.url,
  name: 'readRange',
  usesDisks: 'once',
  run({ path, fd, offset, entry: packed, buffer, keys }) {
    touching(path);
    const entry = Entry.unpack(packed);
    const { size } = entry;
    const refs: BufferedRef[] = [];
    for (let at = 0; offset < size && at < buffer.length;) {
      const { start, end } = nextExtent(fd, offset, size);
      if (start > offset) refs.push({ at, length: start - offset });
      const wanted = Math.min(end - start, buffer.length - at);
      const read = readFully(fd, buffer.subarray(at, at + wanted), start);
      refs.push(...cutChunks(keys, buffer, at, at + read, read < wanted || start + read === end));
      if (read < wanted) return { refs, short: true, changed: true };
      at += read;
      offset = end;
    }
    return { refs, short: false, changed: !isUnchanged(entry, fstatSync(fd, { bigint: true })) };
  },
};

/** Cuts the bytes of a stream that lie in the buffer. */
export const chunkBuffer: Task<
  { buffer: Uint8Array; length: number; isLast: boolean; keys: DerivedKeys },
  BufferedRef[]
> = {
  url: import.meta.url,
  name: 'chunkBuffer',
  run: ({ buffer, length, isLast, keys }) => cutChunks(keys, buffer, 0, length, isLast),
};
