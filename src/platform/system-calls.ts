import { constants as fileConstants, readFileSync, statfsSync } from 'node:fs';
import { MiB } from '../base/bytes.js';
import { splitTime } from '../base/dates.js';
import { freeBytesIn } from '../base/disk.js';
import { cString, failureOf, functionsOf, koffi } from './native-library.js';

/** An open file, or a path that is not followed if it is a link. */
export type FileRef = number | string | Buffer;

/**
 * Whether the calls in this file exist. Without them, a file keeps no holes, and an mtime that is less exact.
 */
export const HAS_LINUX_CALLS = process.platform === 'linux' && process.arch.endsWith('64');

const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const RENAME_NOREPLACE = 1;
const UTIME_OMIT = (1n << 30n) - 2n;
const SEEK = { data: 3, hole: 4 };

const SIGNATURES = {
  flistxattr: 'long flistxattr(int, void *, size_t)',
  llistxattr: 'long llistxattr(void *, void *, size_t)',
  fgetxattr: 'long fgetxattr(int, void *, void *, size_t)',
  lgetxattr: 'long lgetxattr(void *, void *, void *, size_t)',
  fsetxattr: 'int fsetxattr(int, void *, void *, size_t, int)',
  lsetxattr: 'int lsetxattr(void *, void *, void *, size_t, int)',
  fremovexattr: 'int fremovexattr(int, void *)',
  lremovexattr: 'int lremovexattr(void *, void *)',
  futimens: 'int futimens(int, void *)',
  utimensat: 'int utimensat(int, void *, void *, int)',
  lseek: 'int64_t lseek(int, int64_t, int)',
  mkfifo: 'int mkfifo(void *, uint32_t)',
  mknod: 'int mknod(void *, uint32_t, uint64_t)',
  __xmknod: 'int __xmknod(int, void *, uint32_t, void *)',
  statvfs: 'int statvfs(void *, void *)',
  inotify_init1: 'int inotify_init1(int)',
  inotify_add_watch: 'int inotify_add_watch(int, void *, uint32_t)',
  inotify_rm_watch: 'int inotify_rm_watch(int, int)',
  _exit: 'void _exit(int)',
  renameat2: 'int renameat2(int, void *, int, void *, uint32_t)',
  syncfs: 'int syncfs(int)',
  posix_fadvise: 'int posix_fadvise(int, int64_t, int64_t, int)',
  fcntl: 'int fcntl(int, int, int)',
  execve: 'int execve(const char *, const char **, const char **)',
  madvise: 'int madvise(uintptr_t, size_t, int)',
  mallopt: 'int mallopt(int, int)',
  malloc_trim: 'int malloc_trim(size_t)',
  getpwuid_r: 'int getpwuid_r(uint32_t, void *, void *, size_t, void *)',
  getgrgid_r: 'int getgrgid_r(uint32_t, void *, void *, size_t, void *)',
  getpwnam_r: 'int getpwnam_r(void *, void *, void *, size_t, void *)',
  getgrnam_r: 'int getgrnam_r(void *, void *, void *, size_t, void *)',
};
type Name = keyof typeof SIGNATURES;

/** The two timespecs that `utimensat` takes: the access time, which is left as it is, and the mtime. */
const times = new BigInt64Array(new ArrayBuffer(32)).fill(UTIME_OMIT, 1, 2);
/** As large as an extended attribute can be. */
export const scratch = Buffer.allocUnsafeSlow(65_536);

const functionOf = functionsOf(null, SIGNATURES);

function hasFunction(name: Name): boolean {
  try {
    return !!functionOf(name);
  } catch {
    return false;
  }
}

/** @throws An error with a `code`, as `fs` does, if the call returns -1. */
export function call(name: Name, ...args: unknown[]): number {
  if (!HAS_LINUX_CALLS) throw Object.assign(new Error(`${name} needs Linux`), { code: 'ENOTSUP' });
  const result = Number(functionOf(name)(...args));
  if (result === -1) throw failureOf(name);
  return result;
}

/** Like `call`, but returns `fallback` if it fails with one of `codes`. */
export function callOr(fallback: number, codes: string[], name: Name, ...args: unknown[]): number {
  try {
    return call(name, ...args);
  } catch (error) {
    if (!codes.includes((error as { code: string }).code)) throw error;
    return fallback;
  }
}

export function setMtime(file: FileRef, mtimeNs: bigint): void {
  [times[2], times[3]] = splitTime(mtimeNs);
  if (typeof file === 'number') call('futimens', file, times);
  else call('utimensat', AT_FDCWD, cString(file), times, AT_SYMLINK_NOFOLLOW);
}

/** The first range of data from `offset` on, cut off at `size`. Where holes cannot be found, all is data. */
export function nextExtent(fd: number, offset: number, size: number): { start: number; end: number } {
  try {
    const start = Math.min(size, callOr(size, ['ENXIO'], 'lseek', fd, offset, SEEK.data));
    const end = start < size ? Math.min(size, call('lseek', fd, start, SEEK.hole)) : size;
    if (start >= offset && (end > start || start === size)) return { start, end };
  } catch {
    // The holes are then read as zeros, which is slower and gives the same bytes.
  }
  return { start: offset, end: size };
}

/** Makes a FIFO or a device. `mode` includes the type bits. */
export function makeNode(path: string | Buffer, mode: number, device: bigint): void {
  if ((mode & fileConstants.S_IFMT) === fileConstants.S_IFIFO) call('mkfifo', cString(path), mode & 0o7777);
  else if (hasFunction('mknod')) call('mknod', cString(path), mode, device);
  // Before 2.33, glibc has it only under this name, with the version of its arguments first.
  else call('__xmknod', 0, cString(path), mode, BigUint64Array.of(device));
}

/**
 * Renames in one step, without replacing anything. Returns false, having done nothing, if the name is taken or the call
 * fails otherwise, as on a file system that lacks it.
 */
export function renameIfFree(from: string | Buffer, to: string | Buffer): boolean {
  try {
    return call('renameat2', AT_FDCWD, cString(from), AT_FDCWD, cString(to), RENAME_NOREPLACE) === 0;
  } catch {
    return false;
  }
}

/** Blocks are counted in the size of a fragment, which Node does not give. On virtiofs the block size is 256 times that. */
export function freeBytesAt(path: string): number {
  if (!HAS_LINUX_CALLS) return freeBytesIn(statfsSync(path));
  const struct = new BigUint64Array(32);
  call('statvfs', cString(path), struct);
  const [blockBytes = 0, fragmentBytes = 0, blocks = 0, , bavail = 0] = Array.from(struct, Number);
  return freeBytesIn({ bsize: fragmentBytes || blockBytes, blocks, bavail });
}

/** Ends the process without waiting for its threads, as Node would. */
export function exitWithoutThreads(code: number): void {
  if (HAS_LINUX_CALLS) functionOf('_exit')(code);
  process.kill(process.pid, 'SIGKILL');
}

/** Has the system forget its cached copy of a file. */
export function dropFromCache(fd: number): void {
  const POSIX_FADV_DONTNEED = 4;
  if (HAS_LINUX_CALLS) call('posix_fadvise', fd, 0, 0, POSIX_FADV_DONTNEED);
}

/**
 * Has glibc keep freed buffers for the next ones, in one pool for all threads. Left alone it gives them back to the
 * system, which must then fault every page in again, or keeps them in a pool for each thread.
 */
export function reuseFreedMemory(): void {
  const [M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX] = [-1, -3, -8];
  try {
    call('mallopt', M_MMAP_THRESHOLD, 32 * MiB);
    call('mallopt', M_TRIM_THRESHOLD, 256 * MiB);
    call('mallopt', M_ARENA_MAX, 1);
  } catch {
    // It only saves time.
  }
}

export function releaseFreedMemory(): void {
  try {
    call('malloc_trim', 0);
  } catch {
    // Only glibc has it, and only glibc needs it.
  }
}

/**
 * Drops from memory the pages of the mapped files whose names have this ending. Level maps its tables, and every page
 * that it ever read would stay resident. No data is lost: a page is read back when it is next used.
 */
export function pageOutFiles(ending: string): void {
  const MADV_PAGEOUT = 21;
  try {
    for (const line of readFileSync('/proc/self/maps', 'latin1').split('\n')) {
      if (!line.endsWith(ending)) continue;
      const [start, end] = line.split(/[- ]/, 2).map((hex) => BigInt(`0x${hex}`));
      call('madvise', start, end! - start!, MADV_PAGEOUT);
    }
  } catch {
    // It only saves memory.
  }
}

/** Replaces this process with another program, by `execve`. Only standard input, output and error stay open. */
export function replaceProcess(line: string[], variables: NodeJS.ProcessEnv): void {
  const F_SETFD = 2;
  for (const fd of [0, 1, 2]) call('fcntl', fd, F_SETFD, 0);
  call('execve', line[0], [...line, null], [...Object.entries(variables).map((pair) => pair.join('=')), null]);
}

/** Looks up a user or a group. Both structs start with the name, and have the number as their third field. */
export function lookUpAccount(kind: 'user' | 'group', key: number | Buffer): { name: string; id: number } | undefined {
  if (!HAS_LINUX_CALLS) return undefined;
  const struct = Buffer.alloc(128);
  const found = Buffer.alloc(8);
  const byNumber = typeof key === 'number';
  const name = kind === 'user' ? (byNumber ? 'getpwuid_r' : 'getpwnam_r') : byNumber ? 'getgrgid_r' : 'getgrnam_r';
  call(name, byNumber ? key : cString(key), struct, scratch, scratch.length, found);
  if (found.readBigUInt64LE() === 0n) return undefined;
  return { name: koffi().decode(struct, 'const char *') as string, id: struct.readUInt32LE(16) };
}
