import { DibsError } from '../../base/errors.js';
import { isWithin, type RawPath } from '../../base/raw-path.js';
import type { ReadListingChunk } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import type { Snapshot } from '../format/snapshot.js';
import type { PathPattern } from './path-patterns.js';
import { type Visitor, visitTree } from './tree.js';

/**
 * Visits the entries that match a pattern, all that is in them, and the folders above them. With no patterns it visits
 * everything.
 */
export async function visitChosen(
  snapshot: Snapshot,
  patterns: PathPattern[],
  read: ReadListingChunk,
  visitor: Omit<Visitor, 'visit'> & {
    visit(path: RawPath, entry: Entry, isOnlyParent?: boolean): boolean | Promise<boolean>;
  },
): Promise<void> {
  if (patterns.length === 0) return visitTree(snapshot.root, '', read, visitor);
  let chosenFolder: RawPath | undefined;
  // The folders above the current entry that the visitor has not seen. It sees them only if something in them matches.
  const pendingParents: [RawPath, Entry][] = [];
  await visitTree(snapshot.root, '', read, {
    ...visitor,
    async visit(path, entry) {
      // `filter` and not `some`: every pattern must be tried, so that each one that matches is marked as used.
      const matches = patterns.filter((pattern) => pattern.matches(path, entry.name)).length > 0;
      if (chosenFolder !== undefined && isWithin(path, chosenFolder)) return visitor.visit(path, entry);
      while (pendingParents.length > 0 && !isWithin(path, pendingParents.at(-1)![0])) pendingParents.pop();
      if (!matches) {
        if (entry.type === 'folder') pendingParents.push([path, entry]);
        return patterns.some((pattern) => pattern.mayMatchBelow(path));
      }
      for (const parent of pendingParents.splice(0)) await visitor.visit(...parent, true);
      chosenFolder = path;
      return visitor.visit(path, entry);
    },
  });
}

/** The first few paths that match. A folder whose listing is lost may hold a match, so it counts as one. */
export async function firstMatches(
  snapshot: Snapshot,
  pattern: PathPattern,
  read: ReadListingChunk,
  most: number,
): Promise<RawPath[]> {
  const found: RawPath[] = [];
  await visitTree(snapshot.root, '', read, {
    visit(path, entry) {
      if (found.length >= most) return false;
      if (!pattern.matches(path, entry.name)) return pattern.mayMatchBelow(path);
      found.push(path);
      return false;
    },
    onLost: (path) => void found.push(path),
  });
  return found;
}

/** Those of the paths that are chosen, or have something in them that is. With no patterns, all of them. */
export async function reachedBy(
  snapshot: Snapshot,
  patterns: PathPattern[],
  paths: RawPath[],
  read: ReadListingChunk,
): Promise<Set<RawPath>> {
  if (patterns.length === 0) return new Set(paths);
  const left = new Set(paths);
  const reach = (chosen: RawPath): void => {
    for (const path of left) if (isWithin(path, chosen) || isWithin(chosen, path)) left.delete(path);
  };
  await visitTree(snapshot.root, '', read, {
    visit(path, entry) {
      if (left.size === 0) return false;
      if (!patterns.some((pattern) => pattern.matches(path, entry.name)))
        return patterns.some((pattern) => pattern.mayMatchBelow(path));
      reach(path);
      return false;
    },
    onLost: reach,
  });
  return new Set(paths.filter((path) => !left.has(path)));
}

/** The patterns that matched nothing. @throws DibsError if that is all of them. */
export function unusedPatterns(patterns: PathPattern[]): string[] {
  const texts = new Set(patterns.map(({ text }) => text));
  const unused = [...texts].filter((text) => !patterns.some((each) => each.text === text && each.used));
  if (unused.length === 0 || unused.length < texts.size) return unused;
  throw new DibsError(`Nothing in the snapshot matches ${unused.join(' or ')}. Look for it with: dibs find NAME`);
}

/** What the hard links to one file have in common; undefined for a file that has no other. */
export function hardLinkKey(entry: Entry): string | undefined {
  const { device } = entry.extras;
  return device && `${device}:${entry.inode}:${entry.mtimeNs}:${entry.content.refs.toString('latin1')}`;
}
