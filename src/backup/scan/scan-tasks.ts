import { type BigIntStats, closeSync, constants, lstatSync, openSync, readlinkSync, readSync, statSync } from 'node:fs';
import { codeOf, DibsError, reasonOf } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { fsPath, joinRaw, type RawPath } from '../../base/raw-path.js';
import type { Task } from '../../base/workers.js';
import { accountName } from '../../platform/accounts.js';
import { withShortPath } from '../../platform/long-path.js';
import { type FileRef, readXattrs } from '../../platform/system-calls.js';
import { Entry, type EntryType, type Extras, MAX_ENTRY_BYTES } from '../format/entry.js';
import { hasName, readNames, type Run, SortedNames } from './sorted-names.js';

export const NAMES_AT_ONCE = 1000;
const SCAN_BYTES = 200_000;
export const IGNORE_FILE = '.dibsignore';
const CACHE_TAG = 'CACHEDIR.TAG';
const CACHE_SIGNATURE = 'Signature: 8a477f597d28d172789f06886806bc55';

const TYPE_OF_MODE: Record<number, EntryType | undefined> = {
  [constants.S_IFREG]: 'file',
  [constants.S_IFDIR]: 'folder',
  [constants.S_IFLNK]: 'link',
  [constants.S_IFIFO]: 'fifo',
  [constants.S_IFCHR]: 'char',
  [constants.S_IFBLK]: 'block',
};

/** Undefined for a socket. */
export function entryOfStats(name: RawPath, stats: BigIntStats, extras: Extras = {}): Entry | undefined {
  const mode = Number(stats.mode);
  const type = TYPE_OF_MODE[mode & constants.S_IFMT];
  if (!type) return undefined;
  const [uid, gid] = [Number(stats.uid), Number(stats.gid)];
  if (type !== 'folder' && stats.nlink > 1n) extras.device = String(stats.dev);
  if (type === 'char' || type === 'block') extras.rdev = String(BigInt.asUintN(64, stats.rdev));
  const { mtimeNs, ctimeNs, ino: inode } = stats;
  const [user, group] = [accountName('user', uid), accountName('group', gid)];
  const size = type === 'file' ? Number(stats.size) : 0;
  return Entry.of({ name, type, mode: mode & 0o7777, uid, gid, user, group, mtimeNs, ctimeNs, inode, size }, extras);
}

export function xattrsOf(file: FileRef): Extras['xattrs'] {
  const xattrs = readXattrs(file);
  const bytes = xattrs?.reduce((total, [name, value]) => total + name.length + value.length + 16, 0) ?? 0;
  if (bytes > MAX_ENTRY_BYTES - 16_384) throw new DibsError('its extended attributes are too large');
  return xattrs;
}

/** Folders to leave out wherever they turn up, each as `device:inode`. */
export type SkippedFolderIds = string[];

function scanEntry(
  path: RawPath,
  name: RawPath,
  folderDevice: bigint,
  follow: boolean,
  skippedFolderIds: SkippedFolderIds,
): Entry | undefined {
  let at = fsPath(path);
  let stats = lstatSync(at, { bigint: true });
  const extras: Extras = {};
  if (follow && stats.isSymbolicLink()) {
    const target = statSync(at, { bigint: true, throwIfNoEntry: false });
    if (!target) throw new DibsError('the link leads nowhere');
    stats = target;
    extras.followed = true;
    // The attributes are read below without following links. The `/.` makes that reach the folder.
    if (stats.isDirectory()) at = fsPath(`${path}/.`);
  }
  const type = TYPE_OF_MODE[Number(stats.mode) & constants.S_IFMT];
  if (type === 'folder' && skippedFolderIds.includes(`${stats.dev}:${stats.ino}`)) return undefined;
  if (type === 'folder' && stats.dev !== folderDevice) extras.mount = true;
  if (type === 'link') extras.target = readlinkSync(at, 'buffer');
  // A file's attributes are read with its content, so an unchanged file costs one call.
  if (type !== 'file') extras.xattrs = xattrsOf(at);
  return entryOfStats(name, stats, extras);
}

export interface Scanned {
  /** Entries side by side, without content. */
  entries: Uint8Array;
  failures: { name: RawPath; reason: string }[];
}

export interface NamesQuery {
  folder: RawPath;
  names: RawPath[];
  /** Follow links, as at the top of the watched folder. */
  follow: boolean;
  skippedFolderIds: SkippedFolderIds;
}

function scanNamesAt({ folder, names, follow, skippedFolderIds }: NamesQuery): Scanned {
  const entries: Buffer[] = [];
  const failures: Scanned['failures'] = [];
  const device = statSync(fsPath(folder), { bigint: true }).dev;
  for (const name of names) {
    try {
      const entry = scanEntry(joinRaw(folder, name), name, device, follow, skippedFolderIds);
      if (entry) entries.push(entry.bytes);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') failures.push({ name, reason: reasonOf(error) });
    }
  }
  return { entries: new Uint8Array(Buffer.concat(entries)), failures };
}

export const scanNames: Task<NamesQuery, Scanned> = {
  url: import.meta.url,
  name: 'scanNames',
  run(query) {
    try {
      return withShortPath(query.folder, (folder) => scanNamesAt({ ...query, folder }));
    } catch (error) {
      return { entries: new Uint8Array(), failures: query.names.map((name) => ({ name, reason: reasonOf(error) })) };
    }
  },
};

/** Undefined unless it is a plain file that can be read. */
function readStart(path: RawPath, maxBytes: number): Buffer | undefined {
  let fd: number | undefined;
  try {
    const stats = statSync(fsPath(path));
    if (!stats.isFile()) return undefined;
    fd = openSync(fsPath(path), constants.O_RDONLY | constants.O_NONBLOCK);
    const bytes = Buffer.alloc(Math.min(maxBytes, stats.size));
    return bytes.subarray(0, readSync(fd, bytes));
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

export type ScannedFolder =
  | { failure: string }
  | (Scanned & {
      /** The names beyond the first batch. */
      moreNames: Run[];
      isEmpty: boolean;
      isCache: boolean;
      ignoreFile?: Uint8Array;
    });

function scanFolder(folder: RawPath, follow: boolean, skippedFolderIds: SkippedFolderIds): ScannedFolder {
  const runs = readNames(folder);
  const sorted = new SortedNames(runs);
  const names = sorted.take(NAMES_AT_ONCE);
  const read = (name: string, maxBytes: number): Buffer | undefined =>
    hasName(runs, name) ? readStart(joinRaw(folder, name), maxBytes) : undefined;
  const ignoreFile = read(IGNORE_FILE, LIMITS.patternFileBytes + 1);
  return {
    ...scanNamesAt({ folder, names, follow, skippedFolderIds }),
    moreNames: sorted.rest(),
    isEmpty: names.length === 0,
    isCache: read(CACHE_TAG, CACHE_SIGNATURE.length)?.toString('latin1') === CACHE_SIGNATURE,
    ignoreFile: ignoreFile && new Uint8Array(ignoreFile),
  };
}

/** Scans folders in turn. It stops once it has found much, so the result may be shorter than the query. */
export const scanFolders: Task<
  { folders: RawPath[]; follow: boolean; skippedFolderIds: SkippedFolderIds },
  ScannedFolder[]
> = {
  url: import.meta.url,
  name: 'scanFolders',
  run({ folders, follow, skippedFolderIds }) {
    const results: ScannedFolder[] = [];
    let bytes = 0;
    for (const folder of folders) {
      try {
        const result = withShortPath(folder, (short) => scanFolder(short, follow, skippedFolderIds));
        results.push(result);
        if (!('entries' in result)) continue;
        bytes += result.entries.length;
        if (result.moreNames.length > 0 || bytes > SCAN_BYTES) break;
      } catch (error) {
        results.push({ failure: reasonOf(error) });
      }
    }
    return results;
  },
};
