import { closeSync, constants, openSync } from 'node:fs';
import { touching } from '../base/pulse.js';
import { fsPath, type RawPath } from '../base/raw-path.js';
import { systemFiles } from './system-files.js';

/** Below the system's 4096, with room for one more name. */
const LONGEST_PATH = 3700;
const O_PATH = 0o10000000;

/**
 * Gives `use` a path to the same file that is short enough for the system. A long path is shortened by opening a folder
 * on the way, and going on from its descriptor under `/proc/self/fd`.
 */
export function withShortPath<T>(path: RawPath, use: (short: RawPath) => T): T {
  touching(path);
  if (path.length <= LONGEST_PATH || process.platform !== 'linux') return use(path);
  const cut = path.lastIndexOf('/', LONGEST_PATH);
  if (cut < 64) return use(path);
  const fd = openSync(fsPath(path.slice(0, cut)), O_PATH | constants.O_DIRECTORY);
  try {
    return withShortPath(`/proc/self/fd/${fd}${path.slice(cut)}`, use);
  } finally {
    closeSync(fd);
  }
}

/** The same, in the form that `fs` takes. */
export function atPath<T>(path: RawPath, use: (path: string | Buffer) => T): T {
  return withShortPath(path, (short) => use(systemFiles.reach(short)));
}
