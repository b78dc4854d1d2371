import { lstatSync, readFileSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';
import { ensure } from '../../base/collections.js';
import { bytesOf, fsPath, joinRaw, rawOf, type RawPath } from '../../base/raw-path.js';
import { decodeText } from '../../base/text.js';
import { slashedFormOf, windowsFormOf } from '../../base/windows-path.js';

// Windows lets few users make a link, and a junction cannot lead to a file or a share. So in the watched folder, the
// text file `Photos.dibs-link` is read as a link named `Photos`, to the path that is written in it.

const ENDING = '.dibs-link';
const LARGEST_BYTES = 128 * 1024;

export interface LinkFile {
  file: RawPath;
  target: RawPath;
}

/** The one folder in which the task of this thread takes such files for links, and what it has found there. */
let watched: { prefix: RawPath; byName: Map<RawPath, LinkFile | null> } | undefined;

/** Call it before each task. */
export function readLinkFilesIn(folder: RawPath | undefined): void {
  watched = folder === undefined ? undefined : { prefix: joinRaw(folder, ''), byName: new Map() };
}

/** The name, directly in the watched folder, that a path is or lies below. */
function topNameOf(path: RawPath): RawPath | undefined {
  if (!watched || path.slice(0, watched.prefix.length).toLowerCase() !== watched.prefix.toLowerCase()) return undefined;
  return path.slice(watched.prefix.length).split('/', 1)[0];
}

const statsOf = (path: RawPath) => lstatSync(fsPath(path), { throwIfNoEntry: false });

function readLinkFile(file: RawPath): LinkFile | null {
  const stats = statsOf(file);
  if (!stats?.isFile() || stats.size > LARGEST_BYTES) return null;
  const line = decodeText(readFileSync(fsPath(file)))
    .trim()
    .replace(/^"(.*)"$/, '$1');
  // An empty file must not lead to the folder that it is in.
  return {
    file,
    target: posix.resolve(posix.dirname(file), rawOf(slashedFormOf(line) ?? line.replaceAll('\\', '/')) || '/nowhere'),
  };
}

/** While something else has its short name, a link file goes by its whole name, so that neither hides the other. */
function linkNamed(name: RawPath): LinkFile | null {
  const path = watched!.prefix + name;
  return ensure(watched!.byName, name, () => {
    if (name.endsWith(ENDING) && statsOf(path)) return readLinkFile(path);
    return statsOf(path) ? null : readLinkFile(path + ENDING);
  });
}

/** The link file that stands for this very path. */
export function linkFileAt(path: RawPath): LinkFile | undefined {
  const name = topNameOf(path);
  return name && path.length === watched!.prefix.length + name.length ? (linkNamed(name) ?? undefined) : undefined;
}

/** Where a path leads, if a link file is on the way or at its end. */
export function throughLinkFile(path: RawPath): RawPath {
  const name = topNameOf(path);
  const link = name && linkNamed(name);
  return link ? link.target + path.slice(watched!.prefix.length + name.length) : path;
}

/** A name without the ending of a link file. */
export const shortNameOf = (name: RawPath): RawPath => (name.endsWith(ENDING) ? name.slice(0, -ENDING.length) : name);

/** The names in a folder, with its link files under the names that they go by. */
export function withLinkNames(folder: RawPath, names: RawPath[]): RawPath[] {
  if (topNameOf(joinRaw(folder, '')) !== '') return names;
  return names.map((name) => {
    const short = shortNameOf(name);
    return short !== name && short !== '' && linkNamed(short)?.file.endsWith(`/${name}`) ? short : name;
  });
}

/** @param path In the watched folder. */
export function makeLinkFile(path: RawPath, target: RawPath): void {
  writeFileSync(fsPath(path + ENDING), bytesOf(`${windowsFormOf(target) ?? target}\r\n`), { flag: 'wx', flush: true });
  watched?.byName.clear();
}
