import { randomBytes } from 'node:crypto';
import * as nodeFileSystem from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { MiB } from './bytes.js';
import { sum } from './collections.js';
import { codeOf, unlessMissing } from './errors.js';
import type { FileSystem, OpenFile } from './file-system.js';
import type { KeyValues } from './key-values.js';
import { type Place, placeOf } from './place.js';
import { IS_WINDOWS } from './system.js';

/** The disk as dibs uses it for its own state and for shards. Whatever is written is private to the user. */
export interface Disk {
  /** The file, or its first `maxBytes`; undefined if there is none. */
  read(path: string, maxBytes?: number): Promise<Buffer | undefined>;
  /** The first `maxBytes` of many files below a folder. One that is not there, or gives an I/O error, is undefined. */
  readStarts(folder: string, files: readonly string[], maxBytes: number): Promise<(Uint8Array | undefined)[]>;
  /** Replaces the file in one step. On return it survives a power cut. */
  write(path: string, parts: readonly Uint8Array[]): Promise<void>;
  /** Not durable until both folders are synced. */
  rename(from: string, to: string): Promise<void>;
  /** Removes a file or a whole folder, if it is there. */
  remove(path: string): Promise<void>;
  /** Makes one folder durably, if it is not there. Never makes its parents: they may be an unplugged disk. */
  makeFolder(path: string): Promise<void>;
  syncFolder(path: string): Promise<void>;
  /** The names in a folder; none if it is not there. */
  list(path: string): Promise<string[]>;
  sizeOf(path: string): Promise<number | undefined>;
  /** Text that changes whenever the names in a folder do. Undefined if that cannot be told just now. */
  stampOf(path: string): Promise<string | undefined>;
  /** It does not touch what the link leads to. */
  isLink(path: string): Promise<boolean>;
  freeBytes(path: string): Promise<number>;
  placeOf(path: string): Promise<Place>;
  /** Makes the folder if it is not there. */
  openKeyValues(path: string): Promise<KeyValues>;
}

/** What the name of an unfinished write starts with. */
export const UNFINISHED_PREFIX = '.writing-';

/** Files of this size or more are, in practice, shards. */
const LARGE_FILE_BYTES = MiB;

/** FAT counts in steps of two seconds. A folder that changed more lately than this may change again within the same step. */
const COARSEST_FILE_TIME_MS = 3000;

/** One bad sector must not fail a request for many files. */
export function unlessIoError(error: unknown): undefined {
  if (codeOf(error) !== 'EIO') throw error;
  return undefined;
}

async function withFile<T>(
  fs: FileSystem,
  path: string,
  flags: string,
  use: (file: OpenFile) => Promise<T>,
): Promise<T> {
  const file = await fs.open(path, flags, 0o600);
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

async function readStart(file: OpenFile, maxBytes: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafeSlow(Math.min((await file.stat()).size, maxBytes));
  let filled = 0;
  while (filled < bytes.length) {
    const { bytesRead } = await file.read(bytes, filled, bytes.length - filled, filled);
    if (bytesRead === 0) return bytes.subarray(0, filled);
    filled += bytesRead;
  }
  return bytes;
}

/** Windows refuses a rename while another program, such as a virus scanner, has either file open for a moment. */
async function renameWhenFree(fs: FileSystem, from: string, to: string): Promise<void> {
  for (let waitMs = 5; ; waitMs *= 2) {
    try {
      return await fs.rename(from, to);
    } catch (error) {
      if (!IS_WINDOWS || waitMs > 2000 || !['EPERM', 'EBUSY', 'EACCES'].includes(codeOf(error) ?? '')) throw error;
    }
    await delay(waitMs);
  }
}

/** Some network file systems have nothing to sync for a folder, and say so. Windows also guards the top of a drive. */
const NO_FOLDER_SYNC = ['EINVAL', 'ENOTSUP', ...(IS_WINDOWS ? ['EISDIR', 'EPERM'] : [])];

/** For a file system that does not say how large it is. Unknown is not full: a write will tell. */
const UNKNOWN_ROOM_BYTES = 2 ** 50;

export function freeBytesIn({ bsize, blocks, bavail }: { bsize: number; blocks: number; bavail: number }): number {
  return blocks === 0 || bsize === 0 ? UNKNOWN_ROOM_BYTES : Math.min(UNKNOWN_ROOM_BYTES, bavail * bsize);
}

interface DiskParts {
  fs?: FileSystem;
  /** Called with each large file while it is still open, once it has been read or synced. */
  afterLargeFile?: (fd: number) => void;
  /** More exact than what Node can find out. */
  freeBytesAt?: (path: string) => number;
}

export const realDisk = ({ fs = nodeFileSystem, afterLargeFile, freeBytesAt }: DiskParts = {}): Disk => ({
  read: (path, maxBytes = Infinity) =>
    withFile(fs, path, 'r', async (file) => {
      const bytes = await readStart(file, maxBytes);
      if (bytes.length >= LARGE_FILE_BYTES) afterLargeFile?.(file.fd);
      return bytes;
    }).catch(unlessMissing),

  async readStarts(folder, files, maxBytes) {
    const starts: (Uint8Array | undefined)[] = [];
    for (const file of files) starts.push(await this.read(join(folder, file), maxBytes).catch(unlessIoError));
    return starts;
  },

  async write(path, parts) {
    const unfinished = join(dirname(path), `${UNFINISHED_PREFIX}${randomBytes(4).toString('hex')}-${basename(path)}`);
    try {
      await withFile(fs, unfinished, 'wx', async (file) => {
        for (const part of parts) {
          for (let done = 0; done < part.length;) done += (await file.write(part, done)).bytesWritten;
        }
        await file.datasync();
        if (sum(parts, ({ length }) => length) >= LARGE_FILE_BYTES) afterLargeFile?.(file.fd);
      });
      await renameWhenFree(fs, unfinished, path);
    } catch (error) {
      await fs.rm(unfinished, { force: true }).catch(() => undefined);
      throw Object.assign(error as Error, { path });
    }
    await this.syncFolder(dirname(path));
  },

  rename: (from, to) => renameWhenFree(fs, from, to),
  remove: (path) => fs.rm(path, { recursive: true, force: true }),

  async makeFolder(path) {
    try {
      await fs.mkdir(path, 0o700);
    } catch (error) {
      if (codeOf(error) === 'EEXIST') return;
      throw error;
    }
    await this.syncFolder(dirname(path));
  },

  // Windows flushes only what is open for writing.
  syncFolder: (path) =>
    withFile(fs, path, IS_WINDOWS ? 'r+' : 'r', (folder) => folder.sync()).catch((error: unknown) => {
      if (!NO_FOLDER_SYNC.includes(codeOf(error) ?? '')) throw error;
    }),

  list: async (path) => (await fs.readdir(path).catch(unlessMissing)) ?? [],
  sizeOf: (path) => fs.stat(path, { bigint: true }).then(({ size }) => Number(size), unlessMissing),

  async stampOf(path) {
    const stats = await fs.stat(path, { bigint: true }).catch(unlessMissing);
    if (!stats || Math.abs(Date.now() - Number(stats.mtimeMs)) < COARSEST_FILE_TIME_MS) return undefined;
    return `${stats.ino} ${stats.mtimeNs} ${stats.ctimeNs}`;
  },

  isLink: (path) => fs.readlink(path).then(Boolean, () => false),
  freeBytes: async (path) => freeBytesAt?.(path) ?? freeBytesIn(await fs.statfs(path)),
  placeOf: (path) => placeOf(fs, path),

  // A command that a daemon serves has no use for Level, and need not load it.
  openKeyValues: async (path) => (await import('./level.js')).openLevel(path),
});

export const systemDisk = realDisk();

/** Lists a folder that nothing is writing to, and removes what a crash left half written there. */
export async function listFinished(disk: Disk, folder: string): Promise<string[]> {
  const finished: string[] = [];
  for (const name of await disk.list(folder)) {
    if (name.startsWith(UNFINISHED_PREFIX)) await disk.remove(join(folder, name));
    else finished.push(name);
  }
  return finished;
}
