import * as fs from 'node:fs';
import { posix } from 'node:path';
import { codeOf, DibsError } from '../base/errors.js';
import { touching } from '../base/pulse.js';
import { joinRaw, type RawPath, segmentsOf, upwardsFrom } from '../base/raw-path.js';
import { IS_WINDOWS } from '../base/system.js';
import { isAboveDrives } from '../base/windows-path.js';
import type { Task, Workers } from '../base/workers.js';
import { atPath, withShortPath } from './long-path.js';
import { systemFiles } from './system-files.js';

// Single calls on the user's files, for code on the main thread. Each runs in a worker thread, so none can hang it.

const { S_IFDIR, S_IFLNK, S_IFMT, S_IFREG } = fs.constants;

/** Stats without their methods, which do not cross threads. */
export type FileStats = Pick<
  fs.BigIntStats,
  'dev' | 'ino' | 'mode' | 'nlink' | 'uid' | 'gid' | 'rdev' | 'size' | 'mtimeNs' | 'ctimeNs'
>;

const hasType = (type: number) => (stats: FileStats | undefined) => !!stats && (Number(stats.mode) & S_IFMT) === type;
export const isFolder = hasType(S_IFDIR);
export const isLink = hasType(S_IFLNK);
export const isFile = hasType(S_IFREG);

function plain(stats: fs.BigIntStats | undefined): FileStats | undefined {
  if (!stats) return undefined;
  const { dev, ino, mode, nlink, uid, gid, rdev, size, mtimeNs, ctimeNs } = stats;
  return { dev, ino, mode, nlink, uid, gid, rdev, size, mtimeNs, ctimeNs };
}

function unlessAbsent<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR') throw error;
    return undefined;
  }
}

/** For a call that does not look beyond the name, and so needs only the folder's disk to answer. */
const inFolder = <T>(folder: RawPath, name: RawPath, use: (path: RawPath) => T): T =>
  withShortPath(folder, (short) => use(joinRaw(short, name)));

/** The same calls, for code that is in a worker thread already. Those that only look give undefined for what is not there. */
export const blockingFiles = {
  stat: (path: RawPath): FileStats | undefined => plain(unlessAbsent(() => withShortPath(path, systemFiles.stat))),
  lstat: (path: RawPath): FileStats | undefined => plain(unlessAbsent(() => withShortPath(path, systemFiles.lstat))),
  realPath: (path: RawPath): RawPath | undefined => unlessAbsent(() => withShortPath(path, systemFiles.realPath)),
  readLink: (path: RawPath): RawPath => withShortPath(path, systemFiles.readLink),
  names: (path: RawPath): RawPath[] | undefined => unlessAbsent(() => withShortPath(path, systemFiles.names)),

  /** The links in a folder, each with where it says that it leads. None is followed, so each may lead to a silent disk. */
  linksIn(folder: RawPath): { name: RawPath; target: RawPath }[] {
    const names = unlessAbsent(() => withShortPath(folder, systemFiles.linkNames)) ?? [];
    return names.sort().map((name) => {
      const written = inFolder(folder, name, systemFiles.readLink);
      return { name, target: posix.resolve(blockingFiles.realPath(folder)!, written) };
    });
  },

  /** Where the system would go for a path, as far as that is there. The rest is added as it is written. */
  resolve(path: RawPath): RawPath {
    const cut = path.lastIndexOf('/');
    return (
      blockingFiles.realPath(path) ?? posix.join(blockingFiles.resolve(path.slice(0, cut) || '/'), path.slice(cut))
    );
  },

  /** Whether the file system that has this folder, or would have, finds the name too long. */
  isTooLong(folder: RawPath, name: RawPath): boolean {
    const present = [...upwardsFrom(folder)].find((above) => isFolder(blockingFiles.stat(above || '/')));
    try {
      blockingFiles.lstat(joinRaw(present || '/', name));
      return false;
    } catch (error) {
      return codeOf(error) === 'ENAMETOOLONG';
    }
  },

  /** The top of the file system that has this path, which must be real. */
  mountPointOf(path: RawPath): RawPath {
    const above = posix.dirname(path);
    const isSame = above !== path && blockingFiles.stat(above)?.dev === blockingFiles.stat(path)?.dev;
    return isSame ? blockingFiles.mountPointOf(above) : path;
  },

  /** The start of a file. Anything else is refused, since a pipe would wait for a writer. */
  readStart(path: RawPath, maxBytes: number): Uint8Array {
    const fd = atPath(path, (at) => fs.openSync(at, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK));
    try {
      const stats = fs.fstatSync(fd);
      if (!stats.isFile()) throw new DibsError('it is not a plain file');
      const bytes = new Uint8Array(Math.min(maxBytes, stats.size));
      return bytes.subarray(0, readFully(fd, bytes, 0));
    } finally {
      fs.closeSync(fd);
    }
  },

  makeFolder: (path: RawPath, mode: number): void => void atPath(path, (at) => fs.mkdirSync(at, mode)),
  makeFolders(path: RawPath): void {
    // Windows refuses to make the top of a drive, though it is there.
    if (!isFolder(blockingFiles.stat(path))) atPath(path, (at) => fs.mkdirSync(at, { recursive: true }));
  },
  makeLink: (path: RawPath, target: RawPath): void => withShortPath(path, (at) => systemFiles.makeLink(at, target)),
  move: (from: RawPath, to: RawPath): void => atPath(from, (source) => atPath(to, (at) => fs.renameSync(source, at))),
  setMode: (path: RawPath, mode: number): void => atPath(path, (at) => fs.chmodSync(at, mode)),
  unlink: (path: RawPath): void => inFolder(posix.dirname(path), posix.basename(path), systemFiles.unlink),
  removeEmptyFolder: (path: RawPath): void => atPath(path, fs.rmdirSync),
  close(path: RawPath, fd: number): void {
    // On a disk that is known to be silent, the file stays open: closing it could hang one more thread.
    touching(path);
    fs.closeSync(fd);
  },
};

export function readFully(fd: number, target: Uint8Array, position: number): number {
  let filled = 0;
  for (let read = -1; read !== 0 && filled < target.length; filled += read) {
    touching();
    read = fs.readSync(fd, target, filled, target.length - filled, position + filled);
  }
  return filled;
}

type Blocking = typeof blockingFiles;
export type Files = {
  [Name in keyof Blocking]: (...args: Parameters<Blocking[Name]>) => Promise<ReturnType<Blocking[Name]>>;
};

export const fileCall: Task<{ name: keyof Blocking; args: unknown[] }, unknown> = {
  url: import.meta.url,
  name: 'fileCall',
  usesDisks: 'once',
  isLight: true,
  run: ({ name, args }) => (blockingFiles[name] as (...given: unknown[]) => unknown)(...args),
};

/** Each call rejects with NoAnswer if its disk does not answer. */
export function filesOf(workers: Workers): Files {
  const names = Object.keys(blockingFiles) as (keyof Blocking)[];
  const callOf = (name: keyof Blocking) => [name, (...args: unknown[]) => workers.run(fileCall, { name, args })];
  return Object.fromEntries(names.map(callOf)) as Files;
}

/** Asks the file system of each folder on the way to a path for its size, which no network file system answers from a cache. */
export const probePath: Task<RawPath, void> = {
  url: import.meta.url,
  name: 'probePath',
  usesDisks: 'once',
  run(path) {
    let folder = '/';
    for (const name of segmentsOf(path)) {
      folder = joinRaw(folder, name);
      if (!IS_WINDOWS || !isAboveDrives(folder)) atPath(folder, fs.statfsSync);
    }
  },
};
