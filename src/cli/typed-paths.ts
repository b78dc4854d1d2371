import { readdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join, parse, resolve, sep } from 'node:path';
import { UsageError } from '../base/errors.js';
import { IS_WINDOWS } from '../base/system.js';
import { exactCurrentFolder, exactRealPath } from './exact-arguments.js';

/** Windows finds a name in any case, and a snapshot only as it is spelled. */
function asSpelledOnDisk(path: string): string {
  const { root } = parse(path);
  const spelledIn = (folder: string, name: string): string => {
    try {
      const names = readdirSync(folder);
      return names.includes(name) ? name : (names.find((each) => each.toLowerCase() === name.toLowerCase()) ?? name);
    } catch {
      return name;
    }
  };
  const names = path.slice(root.length).split(sep).filter(Boolean);
  return names.reduce(
    (folder, name) => join(folder, spelledIn(folder, name)),
    root.replace(/^.:/, (drive) => drive.toUpperCase()),
  );
}

/** No shell of Windows fills in `~`, and `"C:\My Files\"` arrives with its last quote in place of the backslash. */
const onWindows = (typed: string): string =>
  asSpelledOnDisk(resolve(typed.replace(/^~(?=[\\/]|$)/, () => homedir()).replace(/(?<=^[a-z]:)$|"$/i, '\\')));

/** The absolute form of a typed path. After a link, `..` leads to the folder above its target, as it does for the system. */
export function absolutePathOf(typed: string): string {
  if (typed === '') throw new UsageError('A path is empty.');
  if (IS_WINDOWS) return onWindows(typed);
  const [, upToDots, rest = ''] = /^((?:.*\/)?\.\.)(?:\/+(.*))?$/s.exec(typed) ?? [];
  const asWritten = (): string => resolve(isAbsolute(typed) ? '/' : exactCurrentFolder(), typed);
  try {
    return upToDots === undefined ? asWritten() : resolve(exactRealPath(upToDots), rest);
  } catch {
    // What is wrong with the path shows when it is used.
    return asWritten();
  }
}
