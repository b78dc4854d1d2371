import { isWithin, type RawPath } from '../../base/raw-path.js';
import type { Entry } from '../format/entry.js';

// Tells the mount point of an absent disk from a folder whose files were deleted. Backing it up as it is would record
// them all as deleted, so the walk reports it, and keeps the previous version.

export interface Leniency {
  /** An empty source is really empty, and a disk that is gone is meant to be. */
  allowEmpty: boolean;
  /** The previous snapshot is from before a recovery, and this machine may have other disks. */
  isNewMachine?: boolean;
}

interface Compared {
  entry: Entry;
  previous?: Entry;
  role?: 'watched' | 'source';
}

const NOT_MOUNTED = 'its disk is no longer mounted';
const withWayOut = (sign: string): string => `${sign} (if it is meant to be, back up with --allow-empty)`;
const pathIn = (bytes: Buffer | undefined): RawPath | undefined => bytes?.toString('latin1');

/** For a source or a followed link that is at the same path as before, but on the file system beneath its old one. */
export function signOfLostDisk(
  { entry, previous }: Compared,
  { allowEmpty, isNewMachine }: Leniency,
): string | undefined {
  const before = pathIn(previous?.extras.disk);
  if (before === undefined || allowEmpty || isNewMachine) return undefined;
  const now = pathIn(entry.extras.disk) ?? '/';
  const isSamePlace = pathIn(entry.extras.origin) === pathIn(previous!.extras.origin);
  return isSamePlace && before !== now && isWithin(before, now) ? withWayOut(NOT_MOUNTED) : undefined;
}

/** @param isWithoutFiles A service that finds its folders gone makes them again, so those do not count. */
export async function signOfEmptyMountPoint(
  { entry, previous, role }: Compared,
  { allowEmpty, isNewMachine }: Leniency,
  isWithoutFiles: (anyDepth: boolean) => Promise<boolean>,
): Promise<string | undefined> {
  if (allowEmpty || previous?.type !== 'folder' || previous.content.refs.length === 0) return undefined;
  const isEmpty = (): Promise<boolean> => isWithoutFiles(previous.totals.files > 0);
  // A link that used to lead to a mount point, and now leads to other files, was pointed there on purpose.
  const mayHaveMoved = isNewMachine || entry.extras.followed || previous.extras.followed;
  if (previous.extras.mount && !entry.extras.mount && (!mayHaveMoved || (await isEmpty())))
    return withWayOut(NOT_MOUNTED);
  // The user may have emptied the watched folder. That is suspect only if it is no longer the same folder.
  const isSource = role === 'watched' ? entry.inode !== previous.inode : role === 'source';
  const isSuspect = (isSource || entry.extras.followed) && (await isEmpty());
  return isSuspect ? withWayOut('it is empty, so its disk may not be mounted') : undefined;
}

/** Why a source, or a link in the watched folder, cannot be taken as it is. */
export function faultOfTop(found: Compared, leniency: Leniency): string | undefined {
  const hasData = found.entry.type === 'file' || found.entry.type === 'folder';
  return hasData ? signOfLostDisk(found, leniency) : NOT_READ;
}

export const NOT_READ =
  'it is a pipe or a device, which is not read (to store its data: dibs backup --stdin NAME < PATH)';
