import * as fs from 'node:fs';
import { posix } from 'node:path';
import { codeOf, DibsError } from '../base/errors.js';
import { touching } from '../base/pulse.js';
import { fsPath, joinRaw, type RawPath, segmentsOf } from '../base/raw-path.js';
import type { Task, Workers } from '../base/workers.js';
import { atPath, withShortPath } from './long-path.js';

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
const inFolder = <T>(folder: RawPath, name: RawPath, use: (at: string | Buffer) => T): T =>
  withShortPath(folder, (short) => use(fsPath(joinRaw(short, name))));

const OR_UNDEFINED = { bigint: true, throwIfNoEntry: false } as const;

/** The same calls, for code that is in a worker thread already. Those that only look give undefined for what is not there. */
export const blockingFiles = {
  stat: (path: RawPath): FileStats | undefined =>
    plain(unlessAbsent(() => atPath(path, (at) => fs.statSync(at, OR_UNDEFINED)))),
  lstat: (path: RawPath): FileStats | undefined =>
    plain(unlessAbsent(() => atPath(path, (at) => fs.lstatSync(at, OR_UNDEFINED)))),
  realPath: (path: RawPath): RawPath | undefined =>
    unlessAbsent(() => atPath(path, (at) => fs.realpathSync.native(at, 'latin1'))),
  readLink: (path: RawPath): RawPath => atPath(path, (at) => fs.readlinkSync(at, 'latin1')),
  names: (path: RawPath): RawPath[] | undefined =>
    unlessAbsent(() => atPath(path, (at) => fs.readdirSync(at, 'latin1'))),

  /** The links in a folder, each with where it says that it leads. None is followed, so each may lead to a silent disk. */
  linksIn(folder: RawPath): { name: RawPath; target: RawPath }[] {
    const list = (at: string | Buffer) => fs.readdirSync(at, { encoding: 'latin1', withFileTypes: true });
    const names = (unlessAbsent(() => atPath(folder, list)) ?? []).flatMap((each) =>
      each.isSymbolicLink() ? each.name : [],
    );
    return names.sort().map((name) => {
      const written = inFolder(folder, name, (at) => fs.readlinkSync(at, 'latin1'));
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
  makeFolders: (path: RawPath): void => void atPath(path, (at) => fs.mkdirSync(at, { recursive: true })),
  makeLink: (path: RawPath, target: RawPath): void => atPath(path, (at) => fs.symlinkSync(fsPath(target), at)),
  move: (from: RawPath, to: RawPath): void => atPath(from, (source) => atPath(to, (at) => fs.renameSync(source, at))),
  setMode: (path: RawPath, mode: number): void => atPath(path, (at) => fs.chmodSync(at, mode)),
  unlink: (path: RawPath): void => inFolder(posix.dirname(path), posix.basename(path), fs.unlinkSync),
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
      atPath(folder, fs.statfsSync);
    }
  },
};
