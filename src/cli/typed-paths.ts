import { isAbsolute, resolve } from 'node:path';
import { UsageError } from '../base/errors.js';
import { exactCurrentFolder, exactRealPath } from './exact-arguments.js';

/** The absolute form of a typed path. After a link, `..` leads to the folder above its target, as it does for the system. */
export function absolutePathOf(typed: string): string {
  if (typed === '') throw new UsageError('A path is empty.');
  const [, upToDots, rest = ''] = /^((?:.*\/)?\.\.)(?:\/+(.*))?$/s.exec(typed) ?? [];
  const asWritten = (): string => resolve(isAbsolute(typed) ? '/' : exactCurrentFolder(), typed);
  try {
    return upToDots === undefined ? asWritten() : resolve(exactRealPath(upToDots), rest);
  } catch {
    // What is wrong with the path shows when it is used.
    return asWritten();
  }
}
