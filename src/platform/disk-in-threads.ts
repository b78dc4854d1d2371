import * as fs from 'node:fs';
import { join } from 'node:path';
import { Semaphore } from '../base/concurrency.js';
import { type Disk, realDisk } from '../base/disk.js';
import { DibsError } from '../base/errors.js';
import type { FileSystem, OpenFile } from '../base/file-system.js';
import { touching } from '../base/pulse.js';
import { rawOf } from '../base/raw-path.js';
import type { Task, Workers } from '../base/workers.js';
import { dropFromCache, freeBytesAt } from './system-calls.js';

// Node makes its own file calls in four threads that all its work shares, so a few that hang would stop everything.
// This disk makes them in worker threads, which are watched and can be given up.

/** This bounds how many threads are lost when the disk stops answering. */
const CALLS_AT_ONCE = 2;

function blocking<T>(path: string | undefined, call: () => T): Promise<T> {
  return new Promise((resolve) => {
    touching(path && rawOf(path));
    resolve(call());
  });
}

const openFileOf = (fd: number): OpenFile => ({
  fd,
  stat: () => blocking(undefined, () => fs.fstatSync(fd)),
  read: (...args) => blocking(undefined, () => ({ bytesRead: fs.readSync(fd, ...args) })),
  write: (bytes, offset) => blocking(undefined, () => ({ bytesWritten: fs.writeSync(fd, bytes, offset) })),
  datasync: () => blocking(undefined, () => fs.fdatasyncSync(fd)),
  sync: () => blocking(undefined, () => fs.fsyncSync(fd)),
  // Even a task that was given up closes its file.
  close: () => new Promise((resolve) => resolve(fs.closeSync(fd))),
});

/** Like `rmSync`, with a sign of life for each file. */
function removeAll(path: string): void {
  touching(rawOf(path));
  const stats = fs.lstatSync(path, { throwIfNoEntry: false });
  if (stats?.isDirectory()) for (const name of fs.readdirSync(path)) removeAll(join(path, name));
  if (stats) fs.rmSync(path, { recursive: true, force: true });
}

const blockingFileSystem: FileSystem = {
  open: (path, flags, mode) => blocking(path, () => openFileOf(fs.openSync(path, flags, mode))),
  rename: (from, to) => blocking(to, () => fs.renameSync(from, to)),
  rm: (path) => blocking(path, () => removeAll(path)),
  mkdir: (path, mode) => blocking(path, () => fs.mkdirSync(path, mode)),
  readdir: (path) => blocking(path, () => fs.readdirSync(path)),
  readlink: (path) => blocking(path, () => fs.readlinkSync(path)),
  realpath: (path) => blocking(path, () => fs.realpathSync.native(path)),
  stat: (path, options) => blocking(path, () => fs.statSync(path, options)),
  statfs: (path) => blocking(path, () => fs.statfsSync(path)),
};

const blockingDisk = realDisk({
  fs: blockingFileSystem,
  afterLargeFile: dropFromCache,
  freeBytesAt(path) {
    touching(rawOf(path));
    return freeBytesAt(path);
  },
});

type Method = Exclude<keyof Disk, 'openKeyValues'>;

export const diskCall: Task<{ method: Method; args: unknown[] }, unknown> = {
  url: import.meta.url,
  name: 'diskCall',
  usesDisks: 'once',
  isLight: true,
  transfer: (output) => (output instanceof Uint8Array ? [output.buffer as ArrayBuffer] : []),
  run: ({ method, args }) => (blockingDisk[method] as (...given: unknown[]) => Promise<unknown>)(...args),
};

/** A copy that can be handed to a thread. A part may be a view of much more memory, and all of that would be copied. */
function joined(parts: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const bytes = Buffer.allocUnsafeSlow(parts.reduce((total, { length }) => total + length, 0));
  let at = 0;
  for (const part of parts) {
    bytes.set(part, at);
    at += part.length;
  }
  return bytes;
}

/** For one folder. A call rejects with NoAnswer if the disk does not answer. */
export function diskInThreads(workers: Workers): Disk {
  const turns = new Semaphore(CALLS_AT_ONCE);
  const call = <Name extends Method>(method: Name, args: Parameters<Disk[Name]>, transfer?: ArrayBuffer[]) =>
    turns.run(() => workers.run(diskCall, { method, args }, transfer)) as ReturnType<Disk[Name]>;
  return {
    async read(...args) {
      const bytes = await call('read', args);
      return bytes && Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    },
    write(path, parts) {
      const bytes = joined(parts);
      return call('write', [path, [bytes]], [bytes.buffer]);
    },
    readStarts: (...args) => call('readStarts', args),
    rename: (...args) => call('rename', args),
    remove: (...args) => call('remove', args),
    makeFolder: (...args) => call('makeFolder', args),
    syncFolder: (...args) => call('syncFolder', args),
    list: (...args) => call('list', args),
    sizeOf: (...args) => call('sizeOf', args),
    stampOf: (...args) => call('stampOf', args),
    isLink: (...args) => call('isLink', args),
    freeBytes: (...args) => call('freeBytes', args),
    placeOf: (...args) => call('placeOf', args),
    openKeyValues: () => Promise.reject(new DibsError('A database must be in the state folder.')),
  };
}
