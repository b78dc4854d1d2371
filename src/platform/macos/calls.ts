import { MiB } from '../../base/bytes.js';
import { cString, failureOf, functionsOf, koffi } from '../native-library.js';
import type { FileRef } from '../system-calls.js';
import type { XattrCalls } from '../xattr-calls.js';

// The calls of macOS that Node lacks. Node's own `fsync` and `fdatasync` use F_FULLFSYNC there, so single files need none.

const SIGNATURES = {
  listxattr: 'long listxattr(void *, void *, size_t, int)',
  flistxattr: 'long flistxattr(int, void *, size_t, int)',
  getxattr: 'long getxattr(void *, void *, void *, size_t, uint32_t, int)',
  fgetxattr: 'long fgetxattr(int, void *, void *, size_t, uint32_t, int)',
  setxattr: 'int setxattr(void *, void *, void *, size_t, uint32_t, int)',
  fsetxattr: 'int fsetxattr(int, void *, void *, size_t, uint32_t, int)',
  removexattr: 'int removexattr(void *, void *, int)',
  fremovexattr: 'int fremovexattr(int, void *, int)',
  fsync_volume_np: 'int fsync_volume_np(int, int)',
};
const systemFunction = functionsOf(null, SIGNATURES);

const XATTR_NOFOLLOW = 0x1;
const SYNC_VOLUME = { fullSync: 0x1, wait: 0x2 };
/** Node has no name for the first. */
const ERRNO = { noAttribute: 93, notSupported: 45 };
/** A resource fork may be of any size, and none above this would fit into an entry. */
const LARGEST_XATTR_BYTES = MiB;

/** @param functionOf Tests stand in for the system. */
export function macXattrs(functionOf = systemFunction, lastErrno = (): number => koffi().errno()): XattrCalls {
  /** Undefined if it fails with the `harmless` number. */
  const call = (action: 'list' | 'get' | 'set' | 'remove', file: FileRef, args: unknown[], harmless?: number) => {
    const name = typeof file === 'number' ? (`f${action}xattr` as const) : (`${action}xattr` as const);
    const [subject, options] = typeof file === 'number' ? [file, 0] : [cString(file), XATTR_NOFOLLOW];
    const result = Number(functionOf(name)(subject, ...args, options));
    if (result !== -1) return result;
    const errno = lastErrno();
    if (errno !== harmless) throw failureOf(name, errno);
    return undefined;
  };
  // The size is asked first, since a resource fork is cut to fit the buffer, with no error.
  const readWhole = (read: (buffer: Buffer | null, room: number) => number | undefined): Buffer | undefined => {
    const size = read(null, 0);
    if (!size) return size === 0 ? Buffer.alloc(0) : undefined;
    if (size > LARGEST_XATTR_BYTES) throw new RangeError('An extended attribute is too large');
    const buffer = Buffer.alloc(size);
    const length = read(buffer, size);
    return length === undefined ? undefined : buffer.subarray(0, length);
  };
  return {
    list: (file: FileRef): Buffer =>
      readWhole((...room) => call('list', file, room, ERRNO.notSupported)) ?? Buffer.alloc(0),
    get: (file: FileRef, name: Buffer): Buffer | undefined =>
      readWhole((...room) => call('get', file, [cString(name), ...room, 0], ERRNO.noAttribute)),
    set: (file: FileRef, name: Buffer, value: Buffer): void =>
      void call('set', file, [cString(name), cString(value), value.length, 0]),
    remove: (file: FileRef, name: Buffer): void => void call('remove', file, [cString(name)]),
  };
}

/** Flushes the whole volume that `fd` is on, through the disk's own cache. The call returns its error's number. */
export function syncVolume(fd: number): void {
  const errno = Number(systemFunction('fsync_volume_np')(fd, SYNC_VOLUME.fullSync | SYNC_VOLUME.wait));
  if (errno !== 0 && errno !== ERRNO.notSupported) throw failureOf('fsync_volume_np', errno);
}
