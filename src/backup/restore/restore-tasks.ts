import * as fs from 'node:fs';
import { MiB, transferable } from '../../base/bytes.js';
import { codeOf, DibsError, isDiskFull, reasonOf } from '../../base/errors.js';
import type { ChunkId } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { touching } from '../../base/pulse.js';
import { fsPath, type RawPath } from '../../base/raw-path.js';
import { IS_WINDOWS } from '../../base/system.js';
import type { Task } from '../../base/workers.js';
import { chunkIdOf, type DerivedKeys } from '../../crypto/hashes.js';
import { readFully } from '../../platform/file-calls.js';
import { flushUnlessLater } from '../../platform/flush-task.js';
import { atPath, withShortPath } from '../../platform/long-path.js';
import { dropFromCache, type FileRef, makeNode, nextExtent, renameIfFree } from '../../platform/system-calls.js';
import { systemFiles } from '../../platform/system-files.js';
import { decodeRefs, type Ref, wrongSize } from '../format/content.js';
import { Entry, type PackedEntry } from '../format/entry.js';
import { PackReader } from '../format/pack-format.js';
import { partPathOf } from '../format/part-files.js';
import { openForReading } from '../scan/read-tasks.js';
import { applyMetadata, hasMetadata } from './metadata.js';

const { O_CREAT, O_DIRECTORY, O_EXCL, O_NOFOLLOW, O_NONBLOCK, O_RDONLY, O_WRONLY } = fs.constants;
const TYPE_BITS = { fifo: fs.constants.S_IFIFO, char: fs.constants.S_IFCHR, block: fs.constants.S_IFBLK };

const DROP_CACHE_EVERY_BYTES = 64 * MiB;
/** A file system without holes writes zeros to make a file longer, so that is done in steps that each end soon. */
const GROWTH_BYTES = 256 * MiB;
/** How a file system that takes a file only from start to end, as an rclone mount without its cache does, refuses more. */
const OUT_OF_ORDER = ['EPERM', 'ESPIPE', 'ENOTSUP', 'ENOSYS', 'EINVAL'];
const isOutOfOrder = (error: unknown): boolean => OUT_OF_ORDER.includes(codeOf(error) ?? '');

/** Where an entry is restored to. */
export interface Destination {
  path: RawPath;
  entry: PackedEntry;
  /** Take the place of what has that name. */
  replace: boolean;
}

/** One piece of work in a restore. Whatever it creates is written as a part file, and renamed only when it is whole. */
export type RestoreAction =
  /** Creates anything but a folder. For a file, `positions` says where in the pack each of its chunks is. */
  | (Destination & { kind: 'create'; positions: number[] })
  /** Writes one chunk of a file that spans packs into its part file. */
  | { kind: 'writeChunk'; path: RawPath; part: RawPath; offset: number; length: number; id: ChunkId; position: number }
  /** Gives a part file that has all its chunks its metadata and its real name. One that was `staged` elsewhere is copied. */
  | (Destination & { kind: 'finish'; staged?: RawPath })
  | (Destination & { kind: 'hardLink'; to: RawPath })
  /** Sets the metadata of what is there already. With `replace`, attributes that the snapshot lacks are removed. */
  | (Destination & { kind: 'metadata' });

/** An action that failed, or that could not set some metadata. */
export interface ActionProblem {
  /** The action's index in its batch. */
  index: number;
  failure?: string;
  leftOut?: string[];
}

function withFile<T>(fd: number, use: (fd: number) => T): T {
  try {
    return use(fd);
  } finally {
    fs.closeSync(fd);
  }
}

function writeAt(fd: number, bytes: Uint8Array, offset: number): void {
  touching();
  for (let done = 0; done < bytes.length;) done += fs.writeSync(fd, bytes, done, bytes.length - done, offset + done);
}

function writeChunk(fd: number, chunk: Uint8Array, length: number, offset: number): void {
  if (chunk.length !== length) throw wrongSize();
  writeAt(fd, chunk, offset);
}

/** Runs `create`, which fails if the name is taken, after clearing away what an interrupted run left. */
function replacingLeftover<T>(part: string | Buffer, create: () => T): T {
  try {
    return create();
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
    fs.unlinkSync(part);
    return create();
  }
}

function createPart(part: string | Buffer): number {
  return replacingLeftover(part, () => fs.openSync(part, O_WRONLY | O_CREAT | O_EXCL, 0o600));
}

/** Never throws, so that it cannot hide the failure that it tidies up after. */
function removePart(part: string | Buffer): void {
  try {
    fs.unlinkSync(part);
  } catch {
    // It is gone, or the next run clears it away.
  }
}

const openPart = (part: string | Buffer): number => fs.openSync(part, O_WRONLY | O_NOFOLLOW | O_NONBLOCK);

/** Makes a part file of its full size. Returns false, and leaves none, if it could not be written out of order. */
export const createPartFile: Task<{ path: RawPath; size: number }, boolean> = {
  url: import.meta.url,
  name: 'createPartFile',
  usesDisks: 'once',
  run: ({ path, size }) =>
    atPath(path, (part) => {
      const fd = createPart(part);
      try {
        withFile(fd, () => {
          for (let grown = 0; grown < size;) {
            grown = Math.min(size, grown + GROWTH_BYTES);
            touching();
            fs.ftruncateSync(fd, grown);
            // NTFS writes the zeros only when something is written after them, and then all in that one call.
            if (IS_WINDOWS) writeAt(fd, Buffer.of(0), grown - 1);
          }
        });
        return true;
      } catch (error) {
        removePart(part);
        if (isOutOfOrder(error)) return false;
        throw error;
      }
    }),
};

function writeZeros(fd: number, length: number, offset: number): void {
  const zeros = Buffer.alloc(Math.min(length, MiB));
  for (let done = 0; done < length; done += zeros.length) writeAt(fd, zeros.subarray(0, length - done), offset + done);
}

function finishFile(fd: number, entry: Entry): string[] {
  flushUnlessLater(fd);
  return applyMetadata(fd, entry);
}

function createFile(part: string | Buffer, entry: Entry, chunkAt: ChunkSource, keepsHoles: boolean): string[] {
  return withFile(createPart(part), (fd) => {
    let offset = 0;
    let chunks = 0;
    let endsInHole = false;
    for (const { id, length } of decodeRefs(entry.content.refs)) {
      if (id) writeChunk(fd, chunkAt(chunks++, id), length, offset);
      else if (!keepsHoles) writeZeros(fd, length, offset);
      offset += length;
      endsInHole = !id && keepsHoles;
    }
    if (offset !== entry.size) throw wrongSize();
    if (endsInHole) fs.ftruncateSync(fd, offset);
    return finishFile(fd, entry);
  });
}

/** Gives the file's chunk with this number. */
type ChunkSource = (number: number, id: ChunkId) => Uint8Array;

function copyStaged(staged: RawPath, part: string | Buffer, entry: Entry): string[] {
  const buffer = Buffer.allocUnsafeSlow(MiB);
  const leftOut = withFile(fs.openSync(fsPath(staged), O_RDONLY), (from) =>
    withFile(createPart(part), (fd) => {
      for (let at = 0; at < entry.size; at += buffer.length)
        writeAt(fd, buffer.subarray(0, readFully(from, buffer, at)), at);
      return finishFile(fd, entry);
    }),
  );
  removePart(fsPath(staged));
  return leftOut;
}

function createWhole(partPath: RawPath, entry: Entry, chunkAt: ChunkSource): string[] {
  const part = fsPath(partPath);
  if (entry.type === 'file') {
    try {
      return createFile(part, entry, chunkAt, true);
    } catch (error) {
      if (!isOutOfOrder(error) || decodeRefs(entry.content.refs).every(({ id }) => id)) throw error;
      return createFile(part, entry, chunkAt, false);
    }
  }
  const { type, extras } = entry;
  if (type === 'link')
    replacingLeftover(part, () => systemFiles.restoreLink(partPath, extras.target?.toString('latin1') ?? ''));
  else if (type !== 'folder')
    replacingLeftover(part, () => makeNode(part, TYPE_BITS[type] | 0o600, BigInt(extras.rdev ?? 0)));
  return applyMetadata(part, entry);
}

function carryOut(action: RestoreAction, path: RawPath, reader: PackReader | undefined): string[] {
  const part = fsPath(partPathOf(path));
  if (action.kind === 'writeChunk') {
    withFile(atPath(action.part, openPart), (fd) => {
      writeChunk(fd, reader!.chunkAt(action.position, action.id), action.length, action.offset);
      // A huge file would push everything else out of the system's cache.
      if ((action.offset + action.length) % DROP_CACHE_EVERY_BYTES < action.length) dropFromCache(fd);
    });
    return [];
  }
  const entry = Entry.unpack(action.entry);
  const name = fsPath(path);
  if (action.kind === 'metadata') {
    const apply = (file: FileRef): string[] => applyMetadata(file, entry, action.replace);
    // Windows changes nothing through a file that is open only for reading.
    if (entry.type === 'folder' && !IS_WINDOWS)
      return withFile(fs.openSync(name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW), apply);
    if (entry.type === 'file' && !IS_WINDOWS) return withFile(openForReading(path, false), apply);
    if (entry.type !== 'link' && fs.lstatSync(name).isSymbolicLink()) throw new DibsError('a link has taken its name');
    return apply(name);
  }
  try {
    let leftOut: string[] = [];
    if (action.kind === 'create')
      leftOut = createWhole(partPathOf(path), entry, (number, id) => reader!.chunkAt(action.positions[number]!, id));
    else if (action.kind === 'finish' && action.staged) leftOut = copyStaged(action.staged, part, entry);
    else if (action.kind === 'finish') leftOut = withFile(openPart(part), (fd) => finishFile(fd, entry));
    else leftOut = atPath(action.to, (to) => linkOrCopy(to, part, entry));
    touching();
    if (renameIfFree(part, name)) return leftOut;
    if (!action.replace && fs.lstatSync(name, { throwIfNoEntry: false }))
      throw new DibsError('another file has its name');
    replaceWith(part, name);
    // If both names were links to the same file already, the rename did nothing and the part file is still there.
    if (action.kind === 'hardLink') removePart(part);
    return leftOut;
  } catch (error) {
    removePart(part);
    throw error;
  }
}

/** Windows renames over no file that is read-only. Its other names share that mark, and must keep it. */
function replaceWith(part: string | Buffer, name: string | Buffer): void {
  const there = IS_WINDOWS ? fs.lstatSync(name, { throwIfNoEntry: false }) : undefined;
  if (!there?.isFile() || (there.mode & 0o200) !== 0) return fs.renameSync(part, name);
  if (there.nlink > 1) fs.unlinkSync(name);
  else fs.chmodSync(name, 0o600);
  try {
    fs.renameSync(part, name);
  } catch (error) {
    if (there.nlink === 1) fs.chmodSync(name, 0o400);
    throw error;
  }
}

function linkOrCopy(to: string | Buffer, part: string | Buffer, entry: Entry): string[] {
  try {
    replacingLeftover(part, () => fs.linkSync(to, part));
    return [];
  } catch (error) {
    if (isDiskFull(error) || entry.type !== 'file') throw error;
    replacingLeftover(part, () => fs.copyFileSync(to, part, fs.constants.COPYFILE_EXCL));
    return [`hard link (${reasonOf(error)})`, ...applyMetadata(part, entry)];
  }
}

/**
 * Carries out a batch of actions. One that fails is reported and the rest go on, unless the disk is full. `plain` is
 * the opened pack that they need; it is handed back for the next batch.
 */
export const runActions: Task<
  { actions: RestoreAction[]; plain?: Uint8Array; keys: DerivedKeys },
  { problems: ActionProblem[]; plain?: Uint8Array }
> = {
  url: import.meta.url,
  name: 'runActions',
  usesDisks: 'once',
  transfer: ({ plain }) => (plain ? transferable(plain) : []),
  run({ actions, plain, keys }) {
    const reader = plain && new PackReader(plain, keys);
    const problems: ActionProblem[] = [];
    for (const [index, action] of actions.entries()) {
      try {
        const leftOut = withShortPath(action.path, (path) => carryOut(action, path, reader));
        if (leftOut.length > 0) problems.push({ index, leftOut });
      } catch (error) {
        if (isDiskFull(error)) throw error;
        problems.push({ index, failure: reasonOf(error) });
      }
    }
    reader?.close();
    return { problems, plain };
  },
};

function isZeros(fd: number, start: number, end: number, buffer: Buffer): boolean {
  for (let at = start; at < end;) {
    const extent = nextExtent(fd, at, end);
    const bytes = buffer.subarray(0, Math.min(buffer.length, extent.end - extent.start));
    if (readFully(fd, bytes, extent.start) < bytes.length || bytes.some((byte) => byte !== 0)) return false;
    at = extent.start + bytes.length;
  }
  return true;
}

let compareBuffer: Buffer | undefined;

/** For each reference, whether the file has those very bytes, the first at `offset`. */
export const compareFile: Task<{ path: RawPath; offset: number; refs: Ref[]; keys: DerivedKeys }, boolean[]> = {
  url: import.meta.url,
  name: 'compareFile',
  usesDisks: 'repeatable',
  run({ path, offset, refs, keys }) {
    const buffer = (compareBuffer ??= Buffer.allocUnsafeSlow(LIMITS.chunkBytes));
    try {
      return withFile(openForReading(path, false), (fd) =>
        refs.map(({ id, length }) => {
          const start = offset;
          offset += length;
          if (!id) return isZeros(fd, start, offset, buffer);
          return chunkIdOf(keys.data, buffer.subarray(0, readFully(fd, buffer.subarray(0, length), start))) === id;
        }),
      );
    } catch {
      return refs.map(() => false);
    }
  },
};

/** Whether a file has the owner, mode, mtime and attributes of the entry. False if that cannot be found out. */
export const compareMetadata: Task<{ path: RawPath; entry: PackedEntry }, boolean> = {
  url: import.meta.url,
  name: 'compareMetadata',
  usesDisks: 'repeatable',
  run({ path, entry }) {
    try {
      return atPath(path, (at) => hasMetadata(at, Entry.unpack(entry)));
    } catch {
      return false;
    }
  },
};
