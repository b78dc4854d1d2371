import type { RawPath } from '../../base/raw-path.js';
import { type ReadListingChunk, sameContent } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import { type Snapshot, sourceSetOf } from '../format/snapshot.js';
import { changeBetween, diffTrees } from './diff.js';
import type { PathPattern } from './path-patterns.js';
import { visitTree } from './tree.js';
import type { Found } from './typed-path.js';

export interface Version {
  snapshot: Snapshot;
  /** None if the path was removed in this snapshot. */
  found?: { path: RawPath; entry: Entry };
}

async function differs(old: Entry, now: Entry, read: ReadListingChunk): Promise<boolean> {
  if (old.type !== 'folder' || now.type !== 'folder' || sameContent(old.content, now.content))
    return changeBetween(old, now) === 'modified';
  let found = false;
  await diffTrees(old.content, now.content, read, ({ change }) => {
    if (change !== 'metadata') found = true;
    return !found;
  });
  return found;
}

/**
 * Each snapshot, oldest first, in which the content of a path came, changed or went.
 * @param places Where the path is, in the snapshots that have it.
 */
export async function historyOf(
  snapshots: readonly Snapshot[],
  places: Map<Snapshot, Found>,
  read: ReadListingChunk,
): Promise<Version[]> {
  const versions: Version[] = [];
  const last = new Map<string, Entry | undefined>();
  for (const snapshot of snapshots) {
    const old = last.get(sourceSetOf(snapshot));
    const { path = '', entry } = places.get(snapshot) ?? {};
    last.set(sourceSetOf(snapshot), entry);
    if (old && entry ? await differs(old, entry, read) : old !== entry)
      versions.push({ snapshot, found: entry && { path, entry } });
  }
  return versions;
}

/**
 * Reports each matching path once, from the newest of the snapshots that has it. Of an older snapshot only what
 * differs from the next is searched, so a long history costs little more than one snapshot.
 */
export async function findPaths(
  snapshots: readonly Snapshot[],
  patternIn: (snapshot: Snapshot) => PathPattern | Promise<PathPattern>,
  read: ReadListingChunk,
  report: (path: RawPath, entry: Entry, snapshot: Snapshot) => Promise<void>,
): Promise<void> {
  const reported = new Set<RawPath>();
  const newer = new Map<string, Snapshot>();
  for (const snapshot of snapshots.toReversed()) {
    const pattern = await patternIn(snapshot);
    const visit = async (path: RawPath, entry: Entry): Promise<boolean> => {
      if (pattern.matches(path, entry.name) && !reported.has(path)) {
        if (snapshots.length > 1) reported.add(path);
        await report(path, entry, snapshot);
      }
      return pattern.mayMatchBelow(path);
    };
    const next = newer.get(sourceSetOf(snapshot));
    newer.set(sourceSetOf(snapshot), snapshot);
    if (next) await diffTrees(snapshot.root, next.root, read, ({ path, old }) => !!old && visit(path, old));
    else await visitTree(snapshot.root, '', read, { visit });
  }
}
