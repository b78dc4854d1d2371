import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

/** Builds the package of a target into a folder, and returns its file. */
export const packageFor = (target, out) =>
  execFileSync(process.execPath, ['scripts/package.js', target, '--out', out], {
    cwd: CHECKOUT,
    encoding: 'utf8',
  }).trim();
