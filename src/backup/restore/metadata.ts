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
import { IS_WINDOWS } from '../../base/system.js';
import { accountNumber, NO_OWNER } from '../../platform/accounts.js';
import { type FileRef, HAS_LINUX_CALLS, setMtime } from '../../platform/system-calls.js';
import { getXattr, isLabel, listXattrs, removeXattr, setXattr } from '../../platform/xattrs.js';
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

/** Where `setMtime` is missing, a time is set to the millisecond. */
const hasTime = ({ mtimeNs }: BigIntStats, entry: Entry): boolean =>
  HAS_LINUX_CALLS ? mtimeNs === entry.mtimeNs : Math.abs(Number(mtimeNs - entry.mtimeNs)) < 2e6;

/** Of a mode, Windows has only whether a file is read-only. */
const hasMode = (stats: BigIntStats, { type }: Entry, mode: number): boolean =>
  IS_WINDOWS
    ? type !== 'file' || (Number(stats.mode) & 0o200) === (mode & 0o200)
    : type === 'link' || (Number(stats.mode) & 0o7777) === mode;

const keepsOwner = ({ uid }: Entry): boolean => !IS_WINDOWS && uid !== NO_OWNER;

/** Whether `applyMetadata` would change nothing. */
export function hasMetadata(path: string | Buffer, entry: Entry): boolean {
  const stats = lstatSync(path, { bigint: true });
  const { xattrs = [] } = entry.extras;
  const hasOwner =
    Number(stats.uid) === accountNumber('user', entry.user, entry.uid) &&
    Number(stats.gid) === accountNumber('group', entry.group, entry.gid);
  return (
    (hasOwner || !keepsOwner(entry)) &&
    hasMode(stats, entry, entry.mode) &&
    hasTime(stats, entry) &&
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
    if (keepsOwner(entry)) setOwner(file, uid, gid);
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
  if (IS_WINDOWS ? entry.type === 'file' : entry.type !== 'link') attempt('mode', () => setMode(mode));
  if (implied) return [];
  attempt('mtime', () => setTime(file, entry));

  // Some file systems accept a call and then round, clamp or ignore what it says.
  const found = stat();
  const kept = {
    owner: !keepsOwner(entry) || Number(found.uid) === uid,
    group: !keepsOwner(entry) || Number(found.gid) === gid,
    mode: hasMode(found, entry, mode),
    'exact mtime': leftOut.has('mtime') || hasTime(found, entry),
  };
  for (const [what, isKept] of Object.entries(kept))
    if (!isKept && !leftOut.has(what)) leftOut.set(what, 'the file system did not keep it');
  return [...leftOut].map(([what, why]) => `${what} (${why})`);
}
