import {
  type BigIntStats,
  chmodSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  futimesSync,
  lchownSync,
  lstatSync,
  lutimesSync,
} from 'node:fs';
import { reasonOf } from '../../base/errors.js';
import { textOf } from '../../base/raw-path.js';
import { accountNumber } from '../../platform/accounts.js';
import {
  type FileRef,
  getXattr,
  HAS_LINUX_CALLS,
  listXattrs,
  removeXattr,
  setMtime,
  setXattr,
} from '../../platform/system-calls.js';
import type { Entry } from '../format/entry.js';

const SET_ID_BITS = { user: 0o4000, group: 0o2000 };
const isAcl = (name: Buffer): boolean => name.toString('latin1').startsWith('system.posix_acl_');

function setOwner(file: FileRef, uid: number, gid: number): void {
  if (typeof file === 'number') fchownSync(file, uid, gid);
  else lchownSync(file, uid, gid);
}

function setTime(file: FileRef, entry: Entry): void {
  if (HAS_LINUX_CALLS) setMtime(file, entry.mtimeNs);
  else if (typeof file === 'number') futimesSync(file, new Date(), new Date(entry.mtimeMs));
  else lutimesSync(file, new Date(), new Date(entry.mtimeMs));
}

/** Where they cannot be listed, there are none to remove. */
function attributesOf(file: FileRef): Buffer[] {
  try {
    return listXattrs(file);
  } catch {
    return [];
  }
}

/** The system puts security labels on new files by itself. */
const isLabel = (name: Buffer): boolean => name.toString('latin1').startsWith('security.');

/** Whether `applyMetadata` would change nothing. */
export function hasMetadata(path: string | Buffer, entry: Entry): boolean {
  const { uid, gid, mode, mtimeNs } = lstatSync(path, { bigint: true });
  const { xattrs = [] } = entry.extras;
  return (
    Number(uid) === accountNumber('user', entry.user, entry.uid) &&
    Number(gid) === accountNumber('group', entry.group, entry.gid) &&
    (entry.type === 'link' || (Number(mode) & 0o7777) === entry.mode) &&
    mtimeNs === entry.mtimeNs &&
    attributesOf(path).every((name) => isLabel(name) || xattrs.some(([stored]) => stored.equals(name))) &&
    xattrs.every(([name, value]) => getXattr(path, name)?.equals(value))
  );
}

/**
 * Gives a file its owner, attributes, mode and mtime, in the order in which none wipes another.
 * Returns what had to be left out, and why.
 * @param exactly Remove the attributes that it has now. ACLs, which new files inherit, are always removed.
 */
export function applyMetadata(file: FileRef, entry: Entry, exactly = false): string[] {
  const leftOut = new Map<string, string>();
  const attempt = (what: string, apply: () => void): boolean => {
    try {
      apply();
      return true;
    } catch (error) {
      leftOut.set(what, reasonOf(error));
      return false;
    }
  };
  const uid = accountNumber('user', entry.user, entry.uid);
  const gid = accountNumber('group', entry.group, entry.gid);
  const setMode = (mode: number): void => (typeof file === 'number' ? fchmodSync(file, mode) : chmodSync(file, mode));
  const stat = (): BigIntStats =>
    typeof file === 'number' ? fstatSync(file, { bigint: true }) : lstatSync(file, { bigint: true });
  let { mode } = entry;
  try {
    setOwner(file, uid, gid);
  } catch {
    // A set-id bit under another owner would hand out that owner's rights.
    if (!attempt('owner', () => setOwner(file, uid, -1))) mode &= ~SET_ID_BITS.user;
    if (!attempt('group', () => setOwner(file, -1, gid))) mode &= ~SET_ID_BITS.group;
  }
  const { xattrs = [], implied } = entry.extras;
  attempt('removal of other attributes', () => {
    const present = attributesOf(file);
    // Changing an attribute needs the right to write, which the file's present mode may deny. Its mode is set below.
    if (exactly && entry.type === 'file' && present.length + xattrs.length > 0) setMode(0o600);
    for (const name of present) if (isAcl(name) || (exactly && !isLabel(name))) removeXattr(file, name);
  });
  // ACLs are set last, because one may take away the right to write, which setting the other attributes needs.
  for (const xattr of xattrs.toSorted(([a], [b]) => Number(isAcl(a)) - Number(isAcl(b)))) {
    attempt(isAcl(xattr[0]) ? 'ACL' : `attribute ${textOf(xattr[0].toString('latin1'))}`, () => setXattr(file, xattr));
  }
  if (entry.type !== 'link') attempt('mode', () => setMode(mode));
  if (implied) return [];
  attempt('mtime', () => setTime(file, entry));

  // Some file systems accept a call and then round, clamp or ignore what it says.
  const found = stat();
  const kept = {
    owner: Number(found.uid) === uid,
    group: Number(found.gid) === gid,
    mode: entry.type === 'link' || (Number(found.mode) & 0o7777) === mode,
    'exact mtime': leftOut.has('mtime') || found.mtimeNs === entry.mtimeNs,
  };
  for (const [what, isKept] of Object.entries(kept))
    if (!isKept && !leftOut.has(what)) leftOut.set(what, 'the file system did not keep it');
  return [...leftOut].map(([what, why]) => `${what} (${why})`);
}
