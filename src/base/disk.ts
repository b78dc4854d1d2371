import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { MiB } from './bytes.js';
import { sum } from './collections.js';
import { codeOf, unlessMissing } from './errors.js';
import type { KeyValues } from './key-values.js';
import { type Place, placeOf } from './place.js';

/** The disk as dibs uses it for its own state and for shards. Whatever is written is private to the user. */
export interface Disk {
  /** The file, or its first `maxBytes`; undefined if there is none. */
  read(path: string, maxBytes?: number): Promise<Buffer | undefined>;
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
  freeBytes(path: string): Promise<number>;
  placeOf(path: string): Promise<Place>;
  /** Makes the folder if it is not there. */
  openKeyValues(path: string): Promise<KeyValues>;
}

/** What the name of an unfinished write starts with. */
export const UNFINISHED_PREFIX = '.writing-';

/** Files of this size or more are, in practice, shards. */
const LARGE_FILE_BYTES = MiB;

async function withFile<T>(path: string, flags: string, use: (file: fs.FileHandle) => Promise<T>): Promise<T> {
  const file = await fs.open(path, flags, 0o600);
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

async function readStart(file: fs.FileHandle, maxBytes: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafeSlow(Math.min((await file.stat()).size, maxBytes));
  let filled = 0;
  while (filled < bytes.length) {
    const { bytesRead } = await file.read(bytes, filled, bytes.length - filled, filled);
    if (bytesRead === 0) return bytes.subarray(0, filled);
    filled += bytesRead;
  }
  return bytes;
}

/** @param afterLargeFile Called with each large file while it is still open, once it has been read or synced. */
export const realDisk = (afterLargeFile?: (fd: number) => void): Disk => ({
  read: (path, maxBytes = Infinity) =>
    withFile(path, 'r', async (file) => {
      const bytes = await readStart(file, maxBytes);
      if (bytes.length >= LARGE_FILE_BYTES) afterLargeFile?.(file.fd);
      return bytes;
    }).catch(unlessMissing),

  async write(path, parts) {
    const unfinished = join(dirname(path), `${UNFINISHED_PREFIX}${randomBytes(4).toString('hex')}-${basename(path)}`);
    try {
      await withFile(unfinished, 'wx', async (file) => {
        for (const part of parts) {
          for (let done = 0; done < part.length;) done += (await file.write(part, done)).bytesWritten;
        }
        await file.datasync();
        if (sum(parts, ({ length }) => length) >= LARGE_FILE_BYTES) afterLargeFile?.(file.fd);
      });
      await fs.rename(unfinished, path);
    } catch (error) {
      await fs.rm(unfinished, { force: true }).catch(() => undefined);
      throw Object.assign(error as Error, { path });
    }
    await this.syncFolder(dirname(path));
  },

  rename: (from, to) => fs.rename(from, to),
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

  syncFolder: (path) =>
    withFile(path, 'r', (folder) => folder.sync()).catch((error: unknown) => {
      // Some network file systems have nothing to sync for a folder, and say so.
      if (codeOf(error) !== 'EINVAL' && codeOf(error) !== 'ENOTSUP') throw error;
    }),

  list: async (path) => (await fs.readdir(path).catch(unlessMissing)) ?? [],
  sizeOf: async (path) => (await fs.stat(path).catch(unlessMissing))?.size,

  async freeBytes(path) {
    const { bavail, bsize } = await fs.statfs(path);
    return bavail * bsize;
  },

  placeOf,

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
