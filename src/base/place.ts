import type { BigIntStats } from 'node:fs';
import { dirname, join } from 'node:path';
import { DibsError, unlessMissing } from './errors.js';
import type { FileSystem } from './file-system.js';
import { IS_WINDOWS } from './system.js';

/** Where a path leads now. Each name is only good for comparing with another. */
export interface Place {
  /** Names the file system that has the path, or that has the nearest folder above it. */
  fileSystem: string;
  /** Names the folder itself, within its file system. Undefined if it is not there. */
  folder: string | undefined;
}

/** Linux has a link here for each file system on a block device. */
const BY_UUID = '/dev/disk/by-uuid';

const statOf = (fs: FileSystem, path: string): Promise<BigIntStats> => fs.stat(path, { bigint: true });

/** Where the system keeps no time of birth, Node gives zero. */
const nameOf = ({ ino, birthtimeNs }: BigIntStats): string => `${ino}@${birthtimeNs}`;

async function uuidOf(fs: FileSystem, device: bigint): Promise<string | undefined> {
  for (const uuid of await fs.readdir(BY_UUID).catch(() => [])) {
    if ((await statOf(fs, join(BY_UUID, uuid)).catch(() => undefined))?.rdev === device) return uuid;
  }
  return undefined;
}

async function mountPointOf(fs: FileSystem, path: string, device: bigint): Promise<string> {
  const above = dirname(path);
  return above !== path && (await statOf(fs, above)).dev === device ? mountPointOf(fs, above, device) : path;
}

/** A device's number goes to whichever disk is plugged in next, so it is the last resort. */
async function fileSystemOf(fs: FileSystem, path: string, device: bigint): Promise<string> {
  // Windows gives the serial number that the volume got when it was formatted.
  if (IS_WINDOWS) return `volume ${device}`;
  const uuid = await uuidOf(fs, device);
  if (uuid) return `uuid ${uuid}`;
  const top = await statOf(fs, await mountPointOf(fs, path, device));
  const { type, blocks } = await fs.statfs(path);
  return top.birthtimeNs > 0n ? `born ${type} ${nameOf(top)}` : `device ${type} ${device} ${top.ino} ${blocks}`;
}

export async function placeOf(fs: FileSystem, path: string): Promise<Place> {
  const real = await fs.realpath(path).catch(unlessMissing);
  if (real === undefined && dirname(path) === path) throw new DibsError(`There is no drive ${path}.`);
  if (real === undefined) return { ...(await placeOf(fs, dirname(path))), folder: undefined };
  const stats = await statOf(fs, real);
  return { fileSystem: await fileSystemOf(fs, real, stats.dev), folder: nameOf(stats) };
}
