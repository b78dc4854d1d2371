import { DibsError } from '../../base/errors.js';
import { isWithin, type RawPath } from '../../base/raw-path.js';
import type { ReadListingChunk } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import type { Snapshot } from '../format/snapshot.js';
import type { PathPattern } from './path-patterns.js';
import { type Visitor, visitTree } from './tree.js';

/** Visits the entries that match any pattern, all that is in them, and the folders above them. No pattern takes all. */
export async function visitChosen(
  snapshot: Snapshot,
  patterns: PathPattern[],
  read: ReadListingChunk,
  visitor: Visitor,
): Promise<void> {
  if (patterns.length === 0) return visitTree(snapshot.root, '', read, visitor);
  let chosenFolder: RawPath | undefined;
  const unvisited: [RawPath, Entry][] = [];
  await visitTree(snapshot.root, '', read, {
    ...visitor,
    async visit(path, entry) {
      const matches = patterns.filter((pattern) => pattern.matches(path, entry.name)).length > 0;
      if (chosenFolder !== undefined && isWithin(path, chosenFolder)) return visitor.visit(path, entry);
      while (unvisited.length > 0 && !isWithin(path, unvisited.at(-1)![0])) unvisited.pop();
      if (!matches) {
        if (entry.type === 'folder') unvisited.push([path, entry]);
        return patterns.some((pattern) => pattern.mayMatchBelow(path));
      }
      for (const parent of unvisited.splice(0)) await visitor.visit(...parent);
      chosenFolder = path;
      return visitor.visit(path, entry);
    },
  });
}

export async function matchesAny(
  snapshot: Snapshot,
  patterns: PathPattern[],
  read: ReadListingChunk,
): Promise<boolean> {
  let found = false;
  await visitTree(snapshot.root, '', read, {
    visit(path, entry) {
      found ||= patterns.some((pattern) => pattern.matches(path, entry.name));
      return !found && patterns.some((pattern) => pattern.mayMatchBelow(path));
    },
    // It may be in there, and the restore will say so.
    onLost: () => void (found = true),
  });
  return found;
}

/** The patterns that matched nothing. @throws DibsError if that is all of them. */
export function unusedPatterns(patterns: PathPattern[]): string[] {
  const unused = patterns.filter(({ used }) => !used).map(({ text }) => text);
  if (unused.length === 0 || unused.length < patterns.length) return unused;
  throw new DibsError(`Nothing in the snapshot matches ${unused.join(' or ')}. Look for it with: dibs find NAME`);
}

/** What the hard links to one file have in common; undefined for a file that has no other. */
export function hardLinkKey(entry: Entry): string | undefined {
  const { device } = entry.extras;
  return device && `${device}:${entry.inode}:${entry.mtimeNs}:${entry.content.refs.toString('latin1')}`;
}
