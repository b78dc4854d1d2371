import { realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { UsageError } from '../base/errors.js';

/** The absolute form of a typed path. After a link, `..` leads to the folder above its target, as it does for the system. */
export function absolutePathOf(typed: string): string {
  if (typed === '') throw new UsageError('A path is empty.');
  const [, upToDots, rest = ''] = /^((?:.*\/)?\.\.)(?:\/+(.*))?$/s.exec(typed) ?? [];
  try {
    return upToDots === undefined ? resolve(typed) : resolve(realpathSync.native(upToDots), rest);
  } catch {
    // What is wrong with the path shows when it is used.
    return resolve(typed);
  }
}
