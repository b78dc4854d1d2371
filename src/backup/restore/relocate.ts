import { reasonOf, UsageError } from '../../base/errors.js';
import { isWithin, rawOf, type RawPath, segmentsOf, withSlashes } from '../../base/raw-path.js';
import { visitTree } from '../browse/tree.js';
import type { Content, ReadListingChunk } from '../format/content.js';
import type { EntryType } from '../format/entry.js';

export interface Relocation {
  stripPrefix?: string;
  /** For everything but folders. */
  addSuffix?: string;
  /** `!from!to!`, with any separator and optionally `i` or `g` after it; several may follow each other after commas. */
  regexWhere?: string;
}

/** The path in a snapshot that `stripPrefix` names. Empty if there is none. */
export const strippedPathOf = (stripPrefix = ''): RawPath => segmentsOf(rawOf(withSlashes(stripPrefix))).join('/');

function parseRegexWhere(text: string): [RegExp, string][] {
  const rules: [RegExp, string][] = [];
  const wrong = (why: string): UsageError =>
    new UsageError(`--regex-where "${text}" ${why}. Write it like '!old!new!'.`);
  for (let rest = rawOf(text.trim()); rest !== '' || rules.length === 0;) {
    const match = /^s?([^\w\s\\])((?:\\.|(?!\1)[^\\])+)\1((?:\\.|(?!\1)[^\\])*)\1([ig]*)(?:,\s*|$)/s.exec(rest);
    if (!match) throw wrong('is not a substitution');
    const replacement = match[3]!.replace(/\\(.)/gs, (_, escaped: string) =>
      /\d/.test(escaped) ? `$${escaped}` : escaped,
    );
    try {
      rules.push([new RegExp(match[2]!, `s${match[4]}`), replacement]);
    } catch (error) {
      throw wrong(`has a wrong pattern (${reasonOf(error)})`);
    }
    rest = rest.slice(match[0].length);
  }
  return rules;
}

/**
 * Maps a path in a snapshot to one below the target. The result is empty for the target itself, and undefined for a
 * path that would lead out of it.
 */
export function relocator({
  stripPrefix,
  addSuffix = '',
  regexWhere,
}: Relocation): (path: RawPath, type: EntryType) => RawPath | undefined {
  if (/[/\0]/.test(addSuffix)) throw new UsageError('--add-suffix cannot have a slash in it.');
  const prefix = strippedPathOf(stripPrefix);
  const rules = regexWhere === undefined ? [] : parseRegexWhere(regexWhere);
  const suffix = rawOf(addSuffix);
  return (path, type) => {
    if (prefix !== '' && isWithin(path, prefix)) {
      path = path === prefix && type !== 'folder' ? segmentsOf(path).at(-1)! : path.slice(prefix.length + 1);
    } else if (prefix !== '' && isWithin(prefix, path)) {
      return '';
    }
    for (const [pattern, replacement] of rules) {
      // A rule may be written with the leading slash or without.
      const changed = path.replace(pattern, replacement);
      const segments = segmentsOf(changed === path ? `/${path}`.replace(pattern, replacement) : changed);
      if (segments.includes('..') || segments.some((segment) => segment.includes('\0'))) return undefined;
      path = segments.join('/');
    }
    if (type === 'folder') return path;
    return path === '' ? undefined : path + suffix;
  };
}

/**
 * Makes a function that tells whether an earlier file was relocated to the same path. To save memory, it remembers only
 * the paths that two files could get.
 */
export async function collisionGuard(
  { stripPrefix, regexWhere }: Relocation,
  root: Content,
  read: ReadListingChunk,
): Promise<{ isTaken: (path: RawPath) => boolean; topNames: Set<RawPath> }> {
  // A stripped path can meet only one that was not stripped, and that starts with a name at the top of the snapshot.
  const topNames = new Set<RawPath>();
  const noteTopName = (name: RawPath): boolean => {
    topNames.add(name);
    return false;
  };
  if (stripPrefix) await visitTree(root, '', read, { visit: noteTopName, onLost: () => undefined });
  const given = new Set<RawPath>();
  const isTaken = (path: RawPath): boolean => {
    const mayCollide = regexWhere !== undefined || topNames.has(path.split('/', 1)[0]!);
    if (!mayCollide) return false;
    if (given.has(path)) return true;
    given.add(path);
    return false;
  };
  return { isTaken, topNames };
}
