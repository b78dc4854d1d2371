// Compares the packages that are installed below a folder with those that a lock file names.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

/** The version of the package at a place such as `node_modules/a/node_modules/b`, if one is there. */
function versionAt(top, place) {
  const manifest = join(top, place, 'package.json');
  return existsSync(manifest) ? readJson(manifest).version : undefined;
}

/**
 * Lists the pinned packages that are missing below `top`, or have another version than the lock file gives. A package
 * is pinned if it is bundled, or is a direct dependency, which package.json names by its exact version.
 */
export function departuresFromLock(top, lock) {
  const direct = Object.keys(lock.packages[''].dependencies).map((name) => `node_modules/${name}`);
  const departures = [];
  for (const [place, locked] of Object.entries(lock.packages)) {
    if (!locked.inBundle && !direct.includes(place)) continue;
    const version = versionAt(top, place);
    if (version !== locked.version) departures.push(`${place} is ${version ?? 'missing'}, not ${locked.version}`);
  }
  return departures;
}

/** Lists the packages at the top of `top`'s node_modules that the lock file has only for development. */
export function developmentPackagesIn(top, lock) {
  const places = readdirSync(join(top, 'node_modules')).flatMap((name) => {
    if (!name.startsWith('@')) return [`node_modules/${name}`];
    return readdirSync(join(top, 'node_modules', name)).map((inScope) => `node_modules/${name}/${inScope}`);
  });
  const nameOf = (place) => place.split('node_modules/').at(-1);
  const forUsers = Object.keys(lock.packages).filter((place) => !lock.packages[place].dev);
  const namesForUsers = new Set(forUsers.map(nameOf));
  return places.filter((place) => lock.packages[place]?.dev && !namesForUsers.has(nameOf(place)));
}
