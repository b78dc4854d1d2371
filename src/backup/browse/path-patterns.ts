import picomatch from 'picomatch';
import {
  isWithin,
  joinRaw,
  type RawPath,
  sameNameKey,
  segmentsOf,
  textOf,
  withSlashes,
  withStrayBytesSpelled,
} from '../../base/raw-path.js';
import { IS_WINDOWS } from '../../base/system.js';
import { unlessLost } from '../format/content.js';
import { type Snapshot, WATCHED } from '../format/snapshot.js';
import { visitTree } from './tree.js';
import { FIT, type PathFinder, readingsOf } from './typed-path.js';

/** Chooses entries of one snapshot. A folder stands for all that is in it. */
export interface PathPattern {
  /** As it was typed. */
  readonly text: string;
  /** `path`: the text is that very path. `tops`: it is a folder on disk above some sources. `name`: it is a name at any depth. */
  readonly kind: 'path' | 'tops' | 'name' | 'glob';
  readonly fit: number;
  /** Whether anything has matched yet. */
  used: boolean;
  matches(path: RawPath, name: RawPath): boolean;
  mayMatchBelow(folder: RawPath): boolean;
}

type Test = (path: RawPath, name: RawPath) => boolean;

/** @param bases Whatever matches is one of these, or lies in one. */
function patternOf(
  { text, kind, fit }: Pick<PathPattern, 'text' | 'kind' | 'fit'>,
  bases: RawPath[],
  test: Test,
): PathPattern {
  return {
    text,
    kind,
    fit,
    used: false,
    matches(path, name) {
      const isMatch = test(path, name);
      this.used ||= isMatch;
      return isMatch;
    },
    mayMatchBelow: (folder) => bases.some((base) => isWithin(base, folder) || isWithin(folder, base)),
  };
}

/** These very paths, whatever characters they have. The empty one is the whole snapshot. */
export function exactPaths(
  text: string,
  paths: RawPath[],
  fit = FIT.shown,
  kind: 'path' | 'tops' = 'path',
): PathPattern {
  const wanted = new Set(paths);
  return patternOf({ text, kind, fit }, paths, (path) => wanted.has(path) || wanted.has(''));
}

const hasWildcard = (text: string): boolean => /[*?[{\\]/.test(text);

/** As a shell reads it. picomatch would take parentheses and some other signs for those of a regular expression. */
function globOf(pattern: string, ignoreCase: boolean): (text: string) => boolean {
  const escaped = withStrayBytesSpelled(pattern, '\\').replace(
    /\\.|\[[!^]?\]?(?:\[:\w+:\]|[^\]/])*\]|[()|+@!^$"[\]]/gs,
    (part) => (part.length === 1 ? `\\${part}` : part),
  );
  const options = { dot: true, nonegate: true, noextglob: true, posix: true, literalBrackets: false, fastpaths: false };
  const regex = picomatch.makeRe(escaped, { ...options, flags: ignoreCase || IS_WINDOWS ? 'si' : 's' });
  return (text) => regex.test(text);
}

export function nameGlob(text: string, ignoreCase: boolean): PathPattern {
  const matches = globOf(text, ignoreCase);
  return patternOf({ text, kind: 'glob', fit: FIT.pattern + 1 }, [''], (_, name) => matches(textOf(name)));
}

/** A text without a slash. It is a glob only if nothing has that very name. */
async function namePattern(text: string, snapshot: Snapshot, { read }: PathFinder): Promise<PathPattern> {
  const bare = text.replace(/\/+$/, '');
  const names = readingsOf(bare).map(sameNameKey);
  let exists = !hasWildcard(bare);
  const visit = (_: RawPath, { name }: { name: RawPath }): boolean => !(exists ||= names.includes(sameNameKey(name)));
  if (!exists) await visitTree(snapshot.root, '', read, { visit, onLost: () => undefined });
  if (!exists) return { ...nameGlob(bare, false), text };
  return patternOf({ text, kind: 'name', fit: FIT.pattern }, [''], (_, name) => names.includes(sameNameKey(name)));
}

/** Where a glob starts. It is tried on `lead`, followed by the rest of a path below `path`. */
interface Base {
  path: RawPath;
  lead: RawPath;
}

async function basesAt(folder: string, snapshot: Snapshot, finder: PathFinder): Promise<Base[]> {
  const found = await finder.find(folder || '.', snapshot).catch(unlessLost);
  const tops = found?.entry ? [] : await finder.topsBelow(folder || '.', snapshot);
  const paths = [found?.path ?? [], folder === '' ? ['', WATCHED] : []].flat();
  return [...paths.map((path) => ({ path, lead: '' })), ...tops.map(({ path, onDisk }) => ({ path, lead: onDisk }))];
}

/** A glob with slashes. As many of its first folders as exist just as they are typed are no pattern. */
export async function pathGlob(
  text: string,
  snapshot: Snapshot,
  finder: PathFinder,
  ignoreCase = false,
): Promise<PathPattern> {
  const steps = text.replace(/\/+$/, '').split('/');
  const firstWild = steps.findIndex(hasWildcard);
  const least = ignoreCase ? 0 : firstWild < 0 ? steps.length : firstWild;
  const globs: (Base & { matches: (text: string) => boolean })[] = [];
  for (let count = steps.length - 1; count >= least && (ignoreCase || globs.length === 0); count--) {
    const folder = steps.slice(0, count).join('/') || (text.startsWith('/') ? '/' : '');
    const rest = segmentsOf(steps.slice(count).join('/')).join('/');
    if (rest === '') continue;
    const matches = globOf(rest, ignoreCase);
    for (const base of await basesAt(folder, snapshot, finder)) globs.push({ ...base, matches });
  }
  const test: Test = (path) =>
    globs.some(({ path: base, lead, matches }) => {
      if (!isWithin(path, base)) return false;
      const rest = segmentsOf(joinRaw(lead, path.slice(base.length))).join('/');
      return rest !== '' && matches(textOf(rest));
    });
  const fit = FIT.pattern + (ignoreCase ? 1 : 0);
  return patternOf(
    { text, kind: 'glob', fit },
    globs.map(({ path }) => path),
    test,
  );
}

/**
 * What typed text chooses in a snapshot. A path that exists as it is typed is never a pattern. Otherwise a text without a
 * slash is a name at any depth, and the rest are globs.
 * @throws UsageError if it is empty or doubtful.
 */
export async function patternFor(text: string, snapshot: Snapshot, finder: PathFinder): Promise<PathPattern> {
  return Object.assign(await patternForSlashed(withSlashes(text), snapshot, finder), { text });
}

async function patternForSlashed(text: string, snapshot: Snapshot, finder: PathFinder): Promise<PathPattern> {
  const isBare = !/\/[^/]|^\/|^\.\.?\/*$/.test(text);
  let isLost = false;
  const found = await finder.find(text, snapshot).catch((error: unknown) => {
    unlessLost(error);
    isLost = true;
  });
  // A folder on the way cannot be read. The walk must get to that folder, so that its loss is reported.
  if (isLost && !isBare) return patternOf({ text, kind: 'path', fit: FIT.loose }, [''], () => false);
  if (found && !(isBare && found.fit >= FIT.loose))
    return exactPaths(text, [found.path], found.fit, found.entry?.extras.implied || !found.entry ? 'tops' : 'path');
  const tops = isBare ? [] : await finder.topsBelow(text, snapshot);
  if (tops.length > 0)
    return exactPaths(
      text,
      tops.map(({ path }) => path),
      FIT.onDisk,
      'tops',
    );
  return isBare ? namePattern(text, snapshot, finder) : pathGlob(text, snapshot, finder);
}
