import * as fs from 'node:fs';
import { posix } from 'node:path';
import { codeOf, DibsError } from '../../base/errors.js';
import { bytesOf, fsPath, joinRaw, rawOf, type RawPath } from '../../base/raw-path.js';
import { isAboveDrives, slashedFormOf, windowsFormOf } from '../../base/windows-path.js';
import { linkFileAt, makeLinkFile, throughLinkFile, withLinkNames } from './link-files.js';

// `SystemFiles` on Windows, with link files as links, and with folders above the drives.

const { S_IFDIR, S_IFLNK } = fs.constants;
const OR_UNDEFINED = { bigint: true, throwIfNoEntry: false } as const;
const NO_RIGHT = 'Windows lets only an administrator make such a link, or anybody in Developer Mode';

const reach = (path: RawPath): string | Buffer => fsPath(throughLinkFile(path));

/** Stats of this type, which are the same at every call. */
function madeUpStats(type: number): fs.BigIntStats {
  const numbers = { dev: 0n, ino: 0n, nlink: 1n, uid: 0n, gid: 0n, rdev: 0n, size: 0n, mtimeNs: 0n, ctimeNs: 0n };
  const tests = { isDirectory: () => type === S_IFDIR, isSymbolicLink: () => type === S_IFLNK, isFile: () => false };
  return { ...numbers, ...tests, mode: BigInt(type | 0o666) } as fs.BigIntStats;
}

function lstat(path: RawPath): fs.BigIntStats | undefined {
  if (isAboveDrives(posix.normalize(path))) return madeUpStats(S_IFDIR);
  return linkFileAt(path) ? madeUpStats(S_IFLNK) : fs.lstatSync(reach(path), OR_UNDEFINED);
}

function realPath(path: RawPath): RawPath {
  if (isAboveDrives(path)) return path;
  try {
    return slashedFormOf(fs.realpathSync.native(reach(path), 'latin1')) ?? posix.resolve('/', path);
  } catch (error) {
    // Some drivers, as of RAM disks and encrypted volumes, cannot tell the path of an open file.
    if (!['UNKNOWN', 'EISDIR', 'EINVAL', 'ENOSYS'].includes(codeOf(error) ?? '')) throw error;
    return rawOf(fs.realpathSync(bytesOf(windowsFormOf(throughLinkFile(path))!)));
  }
}

function readLink(path: RawPath): RawPath {
  const link = linkFileAt(path);
  if (link) return link.target;
  const written = fs.readlinkSync(reach(path), 'latin1');
  return slashedFormOf(written) ?? written.replaceAll('\\', '/');
}

const names = (folder: RawPath): RawPath[] => withLinkNames(folder, fs.readdirSync(reach(folder), 'latin1'));

/** A junction needs no right, but leads only to a folder on a drive, and by its whole path. */
function restoreLink(path: RawPath, target: RawPath): void {
  const whole = posix.resolve(posix.dirname(path), target);
  const leadsTo = isAboveDrives(whole) ? undefined : fs.statSync(fsPath(whole), OR_UNDEFINED);
  const mayBeJunction = /^\/[A-Z](\/|$)/.test(whole) && (leadsTo?.isDirectory() ?? whole === target);
  const makeJunction = (): void => fs.symlinkSync(bytesOf(windowsFormOf(whole)!).toString(), fsPath(path), 'junction');
  if (leadsTo && mayBeJunction && whole === target) return makeJunction();
  try {
    const written = bytesOf(windowsFormOf(target) ?? target.replaceAll('/', '\\')).toString();
    fs.symlinkSync(written, fsPath(path), mayBeJunction || leadsTo?.isDirectory() ? 'dir' : 'file');
  } catch (cause) {
    if (codeOf(cause) !== 'EPERM') throw cause;
    if (!mayBeJunction) throw new DibsError(NO_RIGHT, { cause });
    makeJunction();
  }
  if (!fs.lstatSync(fsPath(path), OR_UNDEFINED)) throw new DibsError('the file system has no links');
}

export const windowsFiles = {
  reach,
  stat: (path: RawPath): fs.BigIntStats | undefined =>
    isAboveDrives(posix.normalize(path)) ? madeUpStats(S_IFDIR) : fs.statSync(reach(path), OR_UNDEFINED),
  lstat,
  realPath,
  readLink,
  names,
  // A listing calls every reparse point a link, even a file that OneDrive keeps.
  linkNames: (folder: RawPath): RawPath[] =>
    names(folder).filter((name) => lstat(joinRaw(folder, name))?.isSymbolicLink()),
  makeLink: makeLinkFile,
  restoreLink,
  unlink(path: RawPath): void {
    const link = linkFileAt(path);
    fs.unlinkSync(link ? fsPath(link.file) : reach(path));
  },
};
