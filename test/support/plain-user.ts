// Runs the built command without root's rights, even when the tests have them.
import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { NOBODY } from './file-kinds.js';
import { MAIN, User } from './processes.js';
import { scratch } from './scratch.js';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const IS_ROOT = process.getuid() === 0;

/** Options for `spawn` with which a process has no more rights than any user. */
export const WITHOUT_ROOT = IS_ROOT ? { uid: NOBODY, gid: NOBODY } : {};

/** Gives a folder, and all below it, to the user that `WITHOUT_ROOT` names. */
export function handOver(folder) {
  if (IS_ROOT) execFileSync('chown', ['-R', `${NOBODY}:${NOBODY}`, folder]);
}

function canRunNode() {
  return spawnSync(process.execPath, ['--version'], { ...WITHOUT_ROOT, cwd: '/' }).status === 0;
}

function canReadAll(paths) {
  const found = spawnSync('find', [...paths, '!', '-readable', '-print', '-quit'], { ...WITHOUT_ROOT, cwd: '/' });
  return found.status === 0 && found.stdout.length === 0;
}

/** The paths in the checkout that the command loads as it runs. */
function runtimePaths() {
  const { packages } = JSON.parse(fs.readFileSync(join(CHECKOUT, 'package-lock.json'), 'utf8'));
  const isAtTop = (place) => place.lastIndexOf('node_modules/') === 0;
  const dependencies = Object.keys(packages).filter((place) => isAtTop(place) && !packages[place].dev);
  // The lock file also names the packages of other platforms, which are not installed.
  return ['package.json', 'dist', ...dependencies].filter((path) => fs.existsSync(join(CHECKOUT, path)));
}

/** Copies `{ 'a/b': source }` into a temporary folder that anyone can read, and returns the folder. */
function publicCopy(sources) {
  const folder = scratch();
  for (const [path, source] of Object.entries<string>(sources)) {
    fs.mkdirSync(dirname(join(folder, path)), { recursive: true });
    execFileSync('cp', ['-RL', source, join(folder, path)]);
  }
  execFileSync('chmod', ['-R', 'a+rX', folder]);
  return folder;
}

/**
 * A user who is not root. The checkout, or Node itself, may lie where only root can read, as it does below /root.
 * This user then runs a copy, so that no test has to change who may read a folder that is not its own.
 */
export class PlainUser extends User {
  constructor(name, folder) {
    super(name, folder);
    if (!IS_ROOT) return;
    if (!canRunNode()) this.#useCopyOfNode();
    const sources = Object.fromEntries(runtimePaths().map((path) => [path, join(CHECKOUT, path)]));
    if (!canReadAll(Object.values(sources))) this.main = join(publicCopy(sources), MAIN.slice(CHECKOUT.length));
  }

  /** Some builds of Node load shared libraries from beside their own folder, so those are copied too. */
  #useCopyOfNode() {
    const { sharedObjects } = process.report.getReport() as { sharedObjects: string[] };
    const hidden = sharedObjects.filter((path) => /^\/.*\.so\b/.test(path) && !canReadAll([path]));
    const libraries = Object.fromEntries(hidden.map((path) => [`lib/${basename(path)}`, path]));
    const copy = publicCopy({ 'bin/node': process.execPath, ...libraries });
    this.node = join(copy, 'bin/node');
    this.env = { LD_LIBRARY_PATH: join(copy, 'lib') };
  }

  spawn(args) {
    // The tests' own current folder is the checkout.
    return super.spawn(args, { ...WITHOUT_ROOT, cwd: '/' });
  }
}
