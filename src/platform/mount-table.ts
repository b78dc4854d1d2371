import { readFileSync } from 'node:fs';
import { codeOf } from '../base/errors.js';
import type { RawPath } from '../base/raw-path.js';

/** The mount points in the text of a `mountinfo` file, which writes spaces, line ends and backslashes in octal. */
export function mountPointsIn(table: string): Set<RawPath> {
  const unescaped = (field: string): RawPath =>
    field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
  return new Set(table.split('\n').flatMap((line) => line.split(' ').slice(4, 5).map(unescaped)));
}

/**
 * The real path of every mount point. A bind mount within one file system has the device number of the folder around it,
 * so only this table shows it. No disk is asked. It is empty where the system has no such table.
 */
export function mountPoints(): Set<RawPath> {
  if (process.platform !== 'linux') return new Set();
  try {
    return mountPointsIn(readFileSync('/proc/self/mountinfo', 'latin1'));
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
    return new Set();
  }
}
