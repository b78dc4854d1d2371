import { ContentStream } from '../backup/browse/content-stream.js';
import { diffTrees } from '../backup/browse/diff.js';
import { findPaths, historyOf } from '../backup/browse/history.js';
import { meaningsOf, type PathContext, PathPattern } from '../backup/browse/path-patterns.js';
import { lookUp, visitTree } from '../backup/browse/tree.js';
import type { Entry } from '../backup/format/entry.js';
import {
  filterSnapshots,
  isLatest,
  newestOfEachSet,
  selectSnapshot,
  type Snapshot,
  type SnapshotQuery,
  sourceSetOf,
} from '../backup/format/snapshot.js';
import { isoDate } from '../base/dates.js';
import { DibsError } from '../base/errors.js';
import { type RawPath, segmentsOf } from '../base/raw-path.js';
import { watchedFolderOf } from '../config/folders.js';
import type { DibsNode } from '../node/node.js';
import { type Call, type Context, holderWaitOf } from './call.js';
import { differenceJson, type EntryJson, entryJson, snapshotJson, type SnapshotJson } from './json.js';

export interface Where extends SnapshotQuery {
  cwd?: string;
  /** For programs: the very bytes of a path in the snapshot, in place of what typed text may mean. */
  exactPath?: RawPath;
}

export type VersionJson = Partial<EntryJson> & { snapshot: string; time: string; removed: boolean };
export type FoundJson = EntryJson & { snapshot: string; time: string };

export const pathContextOf = (node: DibsNode, { cwd }: Where): PathContext => ({
  cwd,
  watchedFolder: watchedFolderOf(node),
});

const pathsMeant = (node: DibsNode, text: string, where: Where): RawPath[] =>
  where.exactPath === undefined
    ? meaningsOf(text, pathContextOf(node, where))
    : [segmentsOf(where.exactPath).join('/')];

/** Oldest first. */
export async function snapshotsOf(node: DibsNode, call: Call): Promise<Snapshot[]> {
  await node.loadCatalog(holderWaitOf(call));
  return node.repository.catalog.snapshots;
}

/** The snapshots that a query covers: the one that it names, or all up to its date. */
function covered(all: Snapshot[], query: SnapshotQuery): Snapshot[] {
  const selected = selectSnapshot(all, query);
  return query.snapshot === undefined ? filterSnapshots(all, query) : [selected];
}

/** Finds a path in the snapshot that is named, or else in the newest of any source set that has it. */
async function locate(
  node: DibsNode,
  text: string,
  where: Where,
  call: Call,
): Promise<{ snapshot: Snapshot; path: RawPath; entry?: Entry }> {
  const all = await snapshotsOf(node, call);
  const selected = selectSnapshot(all, where);
  const read = node.repository.listingReader(call.signal);
  for (const snapshot of isLatest(where) ? newestOfEachSet(filterSnapshots(all, where)).reverse() : [selected]) {
    for (const path of pathsMeant(node, text, where)) {
      const entry = await lookUp(snapshot.root, path, read);
      if (entry || path === '') return { snapshot, path, entry };
    }
  }
  throw new DibsError(
    `${text} is not in snapshot ${selected.id.slice(0, 8)}. Look for it with "dibs find" or "dibs history".`,
  );
}

export async function snapshots({ node }: Context, query: SnapshotQuery, call: Call): Promise<SnapshotJson[]> {
  return filterSnapshots(await snapshotsOf(node, call), query).map((snapshot) =>
    snapshotJson(snapshot, node.grid.head),
  );
}

/** Gives items: EntryJson. A lone argument is a snapshot if it names one, and otherwise a path. */
export async function ls(
  { node }: Context,
  params: Where & { path?: string; recursive?: boolean },
  call: Call,
): Promise<void> {
  const prefix = params.snapshot?.trim().toLowerCase() ?? '';
  const isPath =
    params.path === undefined &&
    !isLatest(params) &&
    !(await snapshotsOf(node, call)).some(({ id }) => id.startsWith(prefix));
  const where = isPath ? { ...params, snapshot: undefined, path: params.snapshot } : params;
  const { snapshot, path, entry } = await locate(node, where.path ?? '/', where, call);
  if (entry && entry.type !== 'folder') return call.item(entryJson(path, entry, snapshot));
  const recursive = params.recursive ?? where.path === undefined;
  await visitTree(entry?.content ?? snapshot.root, path, node.repository.listingReader(call.signal), {
    async visit(below, each) {
      await call.item(entryJson(below, each, snapshot));
      return recursive;
    },
  });
}

/** Gives items: FoundJson. A word without wildcards or slashes matches every name that has it. */
export async function find({ node }: Context, params: Where & { pattern: string }, call: Call): Promise<void> {
  const searched = covered(await snapshotsOf(node, call), params);
  const text = /[*?/\\]/.test(params.pattern)
    ? params.pattern
    : `*${params.pattern.replace(/[^\p{L}\p{N} .]/gu, '\\$&')}*`;
  const pattern = new PathPattern(text, pathContextOf(node, params), true);
  const read = node.repository.listingReader(call.signal);
  await findPaths(
    params.at === undefined ? searched : newestOfEachSet(searched),
    pattern,
    read,
    (path, entry, snapshot) =>
      call.item({
        ...entryJson(path, entry, snapshot),
        snapshot: snapshot.id,
        time: isoDate(snapshot.time),
      } satisfies FoundJson),
  );
}

export async function history({ node }: Context, params: Where & { path: string }, call: Call): Promise<VersionJson[]> {
  const searched = covered(await snapshotsOf(node, call), params);
  for (const path of pathsMeant(node, params.path, params)) {
    const versions = await historyOf(searched, path, node.repository.listingReader(call.signal));
    if (versions.length === 0) continue;
    return versions.map(({ snapshot, entry }) => ({
      snapshot: snapshot.id,
      time: isoDate(snapshot.time),
      removed: !entry,
      ...(entry && entryJson(path, entry, snapshot)),
    }));
  }
  throw new DibsError(`${params.path} is in no snapshot. Look for it with: dibs find NAME`);
}

/** Gives items: DifferenceJson. `at` and `job` narrow the first snapshot; `latest` for the second is that of the same sources. */
export async function diff({ node }: Context, params: SnapshotQuery & { other?: string }, call: Call): Promise<void> {
  const all = await snapshotsOf(node, call);
  const before = selectSnapshot(all, params);
  const other = { snapshot: params.other };
  const after = selectSnapshot(
    isLatest(other) ? all.filter((each) => sourceSetOf(each) === sourceSetOf(before)) : all,
    other,
  );
  await diffTrees(before.root, after.root, node.repository.listingReader(call.signal), async (difference) => {
    await call.item(differenceJson(difference, difference.now ? after : before));
    return true;
  });
}

/** Writes the file's bytes. */
export async function cat(
  { node }: Context,
  params: Where & { path: string; waitMs?: number },
  call: Call,
): Promise<FoundJson> {
  const { snapshot, path, entry } = await locate(node, params.path, params, call);
  if (entry?.type !== 'file')
    throw new DibsError(`${params.path} is a ${entry?.type ?? 'folder'}, not a file. See it with: dibs ls`);
  await node.goOnline();
  await ContentStream.use(node.repository, holderWaitOf(call, params.waitMs), async (stream) => {
    await stream.expect(entry.content);
    await stream.copy(entry.content, (bytes) => call.write(bytes));
  });
  return { ...entryJson(path, entry, snapshot), snapshot: snapshot.id, time: isoDate(snapshot.time) };
}
