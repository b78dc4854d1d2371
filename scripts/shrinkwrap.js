// The package carries the lock file as npm-shrinkwrap.json, the only name under which npm packs one. A checkout has
// that file only while it is being packed: npm 12 no longer reads it, and earlier versions prefer it to the lock file.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';

const LOCK_FILE = new URL('../package-lock.json', import.meta.url);
const SHRINKWRAP = new URL('../npm-shrinkwrap.json', import.meta.url);

/** Leaves out the development dependencies, because npm installs all that a package's shrinkwrap names. */
export function writeShrinkwrap() {
  const lock = JSON.parse(readFileSync(LOCK_FILE, 'utf8'));
  const forUsers = Object.entries(lock.packages).filter(([, locked]) => !locked.dev);
  lock.packages = Object.fromEntries(forUsers);
  delete lock.packages[''].devDependencies;
  writeFileSync(SHRINKWRAP, `${JSON.stringify(lock, null, 2)}\n`);
}

export function removeShrinkwrap() {
  rmSync(SHRINKWRAP, { force: true });
}
