import { type BigIntStats, closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { asBuffer, MiB } from '../../base/bytes.js';
import type { ChunkId } from '../../base/ids.js';
import type { RawPath } from '../../base/raw-path.js';
import { SharedBuffers } from '../../base/shared-buffers.js';
import type { Task } from '../../base/workers.js';
import { chunkIdOf, type DerivedKeys } from '../../crypto/hashes.js';
import { atPath } from '../../platform/long-path.js';
import { nextExtent } from '../../platform/system-calls.js';
import { chunkEnd, MIN_CHUNK_BYTES } from '../format/chunker.js';
import { encodeRef, INLINE_REFS, type Ref } from '../format/content.js';
import { Entry } from '../format/entry.js';
import { xattrsOf } from './scan-tasks.js';

/** Files are read into shared memory of this size, which is used again and again. */
export const SLAB_BYTES = 4 * MiB;
export const slabs = new SharedBuffers(SLAB_BYTES);
/** Up to this size, a file's references fit in its entry. */
export const SMALL_FILE_BYTES = INLINE_REFS * MIN_CHUNK_BYTES;

/** A chunk at a place in the slab, or a hole. */
export interface Piece extends Ref {
  at: number;
}

export function openForReading(path: RawPath, follow: boolean): number {
  // Without O_NONBLOCK, a file that has just become a FIFO would hang the thread.
  const flags = constants.O_RDONLY | constants.O_NONBLOCK | (follow ? 0 : constants.O_NOFOLLOW);
  return atPath(path, (at) => openSync(at, flags));
}

export function readFully(fd: number, target: Uint8Array, position: number): number {
  let filled = 0;
  for (let read = -1; read !== 0 && filled < target.length; filled += read) {
    read = readSync(fd, target, filled, target.length - filled, position + filled);
  }
  return filled;
}

export function isUnchanged(entry: Entry, stats: BigIntStats): boolean {
  const sameFile = stats.isFile() && BigInt.asUintN(64, stats.ino) === entry.inode;
  return (
    sameFile && stats.ctimeNs === entry.ctimeNs && stats.mtimeNs === entry.mtimeNs && Number(stats.size) === entry.size
  );
}

function cut(keys: DerivedKeys, slab: Uint8Array, start: number, end: number, isLast: boolean): Piece[] {
  const data = slab.subarray(0, end);
  const pieces: Piece[] = [];
  for (let at = start; at < end;) {
    const next = isLast && end - at <= MIN_CHUNK_BYTES ? end : chunkEnd(keys.chunker, data, at, isLast);
    if (next < 0) break;
    pieces.push({ id: chunkIdOf(keys.data, data.subarray(at, next)), at, length: next - at });
    at = next;
  }
  return pieces;
}

export interface SmallFiles {
  /** The entries of the files that were read, side by side, with content. */
  entries: Uint8Array;
  /** The positions of those that need more care: they changed, have holes, or gave an error. */
  awkward: number[];
  ids: ChunkId[];
  /** For each id, its place in the slab and its length. */
  spans: Uint32Array;
}

/** Reads many small files in one go. `entries` are as the scan found them. */
export const readSmallFiles: Task<
  { paths: RawPath[]; entries: Uint8Array; slab: Uint8Array; keys: DerivedKeys },
  SmallFiles
> = {
  url: import.meta.url,
  name: 'readSmallFiles',
  run({ paths, entries, slab, keys }) {
    const done: Buffer[] = [];
    const [awkward, ids, spans]: [number[], ChunkId[], number[]] = [[], [], []];
    let at = 0;
    for (const [position, entry] of Entry.split(asBuffer(entries)).entries()) {
      let fd: number | undefined;
      try {
        const { size } = entry;
        fd = openForReading(paths[position]!, entry.extras.followed ?? false);
        const whole = readFully(fd, slab.subarray(at, at + size), 0) === size;
        const xattrs = xattrsOf(fd);
        const stats = fstatSync(fd, { bigint: true });
        const extent = stats.blocks * 512n < stats.size ? nextExtent(fd, 0, size) : undefined;
        if (!whole || !isUnchanged(entry, stats) || (extent && extent.end - extent.start < size)) {
          awkward.push(position);
          continue;
        }
        const pieces = cut(keys, slab, at, (at += size), true);
        done.push(entry.with({ depth: 0, refs: Buffer.concat(pieces.map(encodeRef)) }, { xattrs }).bytes);
        for (const piece of pieces) {
          ids.push(piece.id!);
          spans.push(piece.at, piece.length);
        }
      } catch {
        awkward.push(position);
      } finally {
        if (fd !== undefined) closeSync(fd);
      }
    }
    return { entries: new Uint8Array(Buffer.concat(done)), awkward, ids, spans: Uint32Array.from(spans) };
  },
};

export interface Stretch {
  pieces: Piece[];
  /** The file ended before `size`. */
  short: boolean;
}

/** Reads on from `offset` until the slab is full. The pieces say how far it got. */
export const readStretch: Task<
  { fd: number; offset: number; size: number; slab: Uint8Array; keys: DerivedKeys },
  Stretch
> = {
  url: import.meta.url,
  name: 'readStretch',
  run({ fd, offset, size, slab, keys }) {
    const pieces: Piece[] = [];
    for (let at = 0; offset < size && at < slab.length;) {
      const { start, end } = nextExtent(fd, offset, size);
      if (start > offset) pieces.push({ at, length: start - offset });
      const wanted = Math.min(end - start, slab.length - at);
      const read = readFully(fd, slab.subarray(at, at + wanted), start);
      pieces.push(...cut(keys, slab, at, at + read, read < wanted || start + read === end));
      if (read < wanted) return { pieces, short: true };
      [at, offset] = [at + read, end];
    }
    return { pieces, short: false };
  },
};

/** Cuts the bytes of a stream that lie in the slab. */
export const cutSlab: Task<{ slab: Uint8Array; length: number; isLast: boolean; keys: DerivedKeys }, Piece[]> = {
  url: import.meta.url,
  name: 'cutSlab',
  run: ({ slab, length, isLast, keys }) => cut(keys, slab, 0, length, isLast),
};
