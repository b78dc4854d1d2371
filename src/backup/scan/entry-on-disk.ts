import { constants, statfsSync } from 'node:fs';
import { ensure } from '../../base/collections.js';
import { DibsError } from '../../base/errors.js';
import { touching } from '../../base/pulse.js';
import { joinRaw, type RawPath, textOf } from '../../base/raw-path.js';
import { IS_WINDOWS } from '../../base/system.js';
import { accountName, ownershipOf } from '../../platform/accounts.js';
import { blockingFiles, type FileStats } from '../../platform/file-calls.js';
import type { FileRef } from '../../platform/system-calls.js';
import { systemFiles } from '../../platform/system-files.js';
import { getXattr, listXattrs, type Xattr } from '../../platform/xattrs.js';
import { Entry, type EntryType, type Extras, MAX_ENTRY_BYTES, NO_INODE } from '../format/entry.js';

// Makes the entry of one name on disk. All of this runs in a worker thread.

const TYPE_OF_MODE: Record<number, EntryType | undefined> = {
  [constants.S_IFREG]: 'file',
  [constants.S_IFDIR]: 'folder',
  [constants.S_IFLNK]: 'link',
  [constants.S_IFIFO]: 'fifo',
  [constants.S_IFCHR]: 'char',
  [constants.S_IFBLK]: 'block',
};

/** By the type that `statfs` gives: FAT, exFAT, FUSE, CIFS, SMB2, 9P and VirtualBox's shared folders. */
const WITHOUT_LASTING_INODES = [0x4d44, 0x2011bab0, 0x65735546, 0xff534d42, 0xfe534d42, 0x01021997, 0x786f4256];
export const LEADS_NOWHERE = 'the link leads nowhere';
const XATTR_ROOM_BYTES = MAX_ENTRY_BYTES - 32_768;

/** Undefined for a socket. */
export function entryOfStats(
  name: RawPath,
  stats: FileStats,
  extras: Extras = {},
  inodeLasts = true,
): Entry | undefined {
  const type = TYPE_OF_MODE[Number(stats.mode) & constants.S_IFMT];
  if (!type) return undefined;
  const { mode, uid, gid } = ownershipOf(stats);
  if (type !== 'folder' && stats.nlink > 1n) extras.device = String(stats.dev);
  if (type === 'char' || type === 'block') extras.rdev = String(BigInt.asUintN(64, stats.rdev));
  const { mtimeNs, ctimeNs } = stats;
  // Hard links are told by their inode, so they keep it even where it will not last.
  const inode = inodeLasts || extras.device ? stats.ino : NO_INODE;
  const [user, group] = [accountName('user', uid), accountName('group', gid)];
  const size = type === 'file' ? Number(stats.size) : 0;
  return Entry.of({ name, type, mode, uid, gid, user, group, mtimeNs, ctimeNs, inode, size }, extras);
}

/** As many as can be read, and as fit in an entry. It never fails, since they are not worth the content. */
export function xattrsOf(file: FileRef): Pick<Extras, 'xattrs' | 'xattrsUnread'> {
  const xattrs: Xattr[] = [];
  let xattrsUnread: true | undefined;
  const orUnread = <T>(read: () => T): T | undefined => {
    try {
      return read();
    } catch {
      xattrsUnread = true;
      return undefined;
    }
  };
  let bytes = 0;
  for (const name of orUnread(() => listXattrs(file)) ?? []) {
    const value = orUnread(() => getXattr(file, name));
    if (!value) continue;
    bytes += name.length + value.length + 16;
    if (bytes <= XATTR_ROOM_BYTES) xattrs.push([name, value]);
    else xattrsUnread = true;
  }
  return { xattrs: xattrs.length > 0 ? xattrs : undefined, xattrsUnread };
}

/** The folders that are never backed up, wherever they turn up. */
export interface OwnFolders {
  /** Each as `device:inode`. */
  ids: string[];
  /** The name of this node's folder at a folder holder. It is told by that, so that no holder's disk need be asked. */
  nameAtHolders?: string;
}

export interface Surroundings {
  folderDevice: bigint;
  /** `links`: follow links, as at the top of the watched folder. `source`: the name was asked for. */
  follows: 'links' | 'source' | 'above source' | undefined;
  own: OwnFolders;
  /** By device: whether its inode numbers outlast a mount. */
  lastingInodes: Map<bigint, boolean>;
}

function hasLastingInodes(at: string | Buffer): boolean {
  try {
    return !WITHOUT_LASTING_INODES.includes(statfsSync(at).type >>> 0);
  } catch {
    return true;
  }
}

/** Where a source really is, so that it can be found by that path, and put back there. */
function whereabouts(path: RawPath): Pick<Extras, 'origin' | 'disk'> {
  try {
    const real = blockingFiles.realPath(path)!;
    const disk = blockingFiles.mountPointOf(real);
    const bytesUnless = (value: RawPath, usual: RawPath): Buffer | undefined =>
      value === usual ? undefined : Buffer.from(value, 'latin1');
    return { origin: bytesUnless(real, path), disk: bytesUnless(disk, '/') };
  } catch {
    return {};
  }
}

function isOwnFolder(path: RawPath, name: RawPath, stats: FileStats, { ids, nameAtHolders }: OwnFolders): boolean {
  if (ids.includes(`${stats.dev}:${stats.ino}`)) return true;
  return name === nameAtHolders && !!blockingFiles.lstat(joinRaw(path, 'holder.json'));
}

/** Windows says that a file is not there if it has a name that Windows cannot open, as on a share of another system. */
function checkIsGone(path: RawPath, name: RawPath): void {
  if (IS_WINDOWS && blockingFiles.names(path.slice(0, -name.length))?.includes(name))
    throw new DibsError('Windows lists it, but cannot open it by that name');
}

/** Undefined if it has gone, for a socket, and for one of dibs's own folders. */
export function entryAt(path: RawPath, name: RawPath, around: Surroundings): Entry | undefined {
  const { folderDevice, follows, own, lastingInodes } = around;
  touching(path);
  let at = systemFiles.reach(path);
  let stats = systemFiles.lstat(path);
  if (!stats) return void checkIsGone(path, name);
  const extras: Extras = {};
  if (follows && stats.isSymbolicLink()) {
    const target = systemFiles.stat(path);
    if (!target) throw new DibsError(`${LEADS_NOWHERE}: ${textOf(systemFiles.readLink(path))} is not there`);
    stats = target;
    extras.followed = true;
    // The attributes are read below without following links. The `/.` makes that reach the folder.
    if (stats.isDirectory()) at = systemFiles.reach(`${path}/.`);
  }
  const type = TYPE_OF_MODE[Number(stats.mode) & constants.S_IFMT];
  if (type === 'folder' && isOwnFolder(path, name, stats, own)) return undefined;
  if (type === 'folder' && stats.dev !== folderDevice) extras.mount = true;
  if (type === 'link') extras.target = Buffer.from(systemFiles.readLink(path), 'latin1');
  // A file's attributes are read with its content, so an unchanged file costs one call.
  if (type !== 'file') Object.assign(extras, xattrsOf(at));
  // `statfs` would follow a link, so it is asked about the link's folder.
  const inodeLasts = ensure(lastingInodes, stats.dev, () =>
    hasLastingInodes(type === 'link' ? systemFiles.reach(path.slice(0, path.lastIndexOf('/') + 1)) : at),
  );
  if (follows === 'source' || (follows === 'links' && extras.followed)) Object.assign(extras, whereabouts(path));
  return entryOfStats(name, stats, extras, inodeLasts);
}
