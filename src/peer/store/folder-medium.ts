import { type Environment, environmentAt } from '../../base/environment.js';
import { codeOf } from '../../base/errors.js';
import type { Fingerprint, HolderId } from '../../base/ids.js';
import { NO_ANSWER } from '../../base/pulse.js';
import { folderIdAt } from './folder-holder.js';

/** What one look at a folder holder's path shows. */
export interface Sighting {
  hasMarker: boolean;
  /** Its disk does not answer. */
  isSilent?: boolean;
  /** Names what is at the path. Undefined if that, or the marker, could not be read. */
  medium?: string;
}

const ON_HOME = 'home ';

/** Whether a folder that was seen on this medium shares its file system with the state folder. */
export const isOnHomeDisk = (medium: string | undefined): boolean => medium?.startsWith(ON_HOME) ?? false;

/** Names the device of a folder that was seen on this medium. Each file system is taken for a device of its own. */
export const deviceOf = (medium: string): string => (isOnHomeDisk(medium) ? ON_HOME : medium);

/**
 * A medium is what comes and goes as a whole: a file system. The one that has the state folder, `home`, is always
 * there, so on that one the medium is the folder itself.
 */
async function mediumAt(path: string, home: string | undefined, env: Environment): Promise<string | undefined> {
  if (home === undefined) return undefined;
  try {
    const [{ fileSystem, folder }, own] = await Promise.all([
      environmentAt(path, env).disk.placeOf(path),
      env.disk.placeOf(home),
    ]);
    return fileSystem === own.fileSystem ? folder && `${ON_HOME}${fileSystem} ${folder}` : fileSystem;
  } catch {
    return undefined;
  }
}

/** Looks at the medium before and after the marker, so that a disk which comes or goes meanwhile proves nothing. */
export async function lookAtFolder(
  { id, path, owner }: { id: HolderId; path: string; owner: Fingerprint },
  home: string | undefined,
  env: Environment,
): Promise<Sighting> {
  const before = await mediumAt(path, home, env);
  let found: HolderId | undefined;
  try {
    found = await folderIdAt(path, owner, env);
  } catch (error) {
    return { hasMarker: false, isSilent: codeOf(error) === NO_ANSWER };
  }
  const after = await mediumAt(path, home, env);
  return { hasMarker: found === id, medium: before === after ? after : undefined };
}
