import { chmodSync, fchmodSync, fchownSync, fstatSync, futimesSync, lchownSync, lstatSync, lutimesSync } from 'node:fs';
import { reasonOf } from '../base/errors.js';
import { textOf } from '../base/raw-path.js';
import { accountNumber } from './accounts.js';
import type { Entry } from './entry.js';
import { type FileRef, HAS_EXTRAS, listXattrs, removeXattr, setMtime, setXattr } from './system-calls.js';

const SET_ID_BITS = { user: 0o4000, group: 0o2000 };
const isAcl = (name: Buffer): boolean => name.toString('latin1').startsWith('system.posix_acl_');

function setOwner(file: FileRef, uid: number, gid: number): void {
  if (typeof file === 'number') fchownSync(file, uid, gid);
  else lchownSync(file, uid, gid);
}

function setTime(file: FileRef, entry: Entry): void {
  if (HAS_EXTRAS) setMtime(file, entry.mtimeNs);
  else if (typeof file === 'number') futimesSync(file, new Date(), new Date(entry.mtimeMs));
  else lutimesSync(file, new Date(), new Date(entry.mtimeMs));
  // A file system silently clamps a time that it cannot hold.
  if (entry.mtimeMs > 315_532_800_000 && entry.mtimeMs < 2 ** 31 * 1000) return;
  const { mtimeMs } = typeof file === 'number' ? fstatSync(file, { bigint: true }) : lstatSync(file, { bigint: true });
  if (Math.abs(Number(mtimeMs) - entry.mtimeMs) > 2000) throw new Error('the file system cannot hold that time');
}

/**
 * Gives a file its owner, attributes, mode and mtime, in the order in which none wipes another.
 * Returns what had to be left out, and why.
 */
export function applyMetadata(file: FileRef, entry: Entry): string[] {
  const leftOut: string[] = [];
  const attempt = (what: string, apply: () => void): boolean => {
    try {
      apply();
      return true;
    } catch (error) {
      leftOut.push(`${what} (${reasonOf(error)})`);
      return false;
    }
  };
  const [uid, gid] = [accountNumber('user', entry.user, entry.uid), accountNumber('group', entry.group, entry.gid)];
  let { mode } = entry;
  try {
    setOwner(file, uid, gid);
  } catch {
    // A set-id bit under another owner would hand out that owner's rights.
    if (!attempt('owner', () => setOwner(file, uid, -1))) mode &= ~SET_ID_BITS.user;
    if (!attempt('group', () => setOwner(file, -1, gid))) mode &= ~SET_ID_BITS.group;
  }
  const { xattrs = [], implied } = entry.extras;
  attempt('inherited ACL', () => {
    for (const name of listXattrs(file)) if (isAcl(name)) removeXattr(file, name);
  });
  // An ACL may take away the right to write that other attributes need.
  for (const xattr of xattrs.toSorted(([a], [b]) => Number(isAcl(a)) - Number(isAcl(b)))) {
    attempt(isAcl(xattr[0]) ? 'ACL' : `attribute ${textOf(xattr[0].toString('latin1'))}`, () => setXattr(file, xattr));
  }
  if (entry.type !== 'link')
    attempt('mode', () => (typeof file === 'number' ? fchmodSync(file, mode) : chmodSync(file, mode)));
  if (implied) return [];
  if (
    entry.mode > 0o777 &&
    typeof file === 'number' &&
    mode === entry.mode &&
    (fstatSync(file).mode & 0o7777) !== mode
  ) {
    leftOut.push('mode (not permitted)');
  }
  attempt('mtime', () => setTime(file, entry));
  return leftOut;
}
