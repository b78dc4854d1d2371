import { z } from 'zod';
import { ContentStream } from '../backup/browse/content-stream.js';
import { diffTrees } from '../backup/browse/diff.js';
import { findPaths, historyOf } from '../backup/browse/history.js';
import { exactPaths, nameGlob, pathGlob, type PathPattern } from '../backup/browse/path-patterns.js';
import { spellingsOf } from '../backup/browse/spelling.js';
import { lookUp, visitTree } from '../backup/browse/tree.js';
import { findInEach, FIT, type Found, type PathFinder, shownPath } from '../backup/browse/typed-path.js';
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
import { rawOf, type RawPath, segmentsOf, textOf, withSlashes } from '../base/raw-path.js';
import { printable } from '../base/text.js';
import { type Call, holderWaitOf } from './call.js';
import { differenceJson, type EntryJson, entryJson } from './json.js';
import { operation } from './operation.js';
import { flag, milliseconds, SNAPSHOT_QUERY, type Where, WHERE } from './params.js';
import {
  type BrowsingNode,
  checkpointNotice,
  pathFinderOf,
  snapshotsOf,
  snapshotsToRead,
  withCheckpoints,
} from './work/choose-snapshots.js';

export type VersionJson = Partial<EntryJson> & { snapshot: string; time: string; removed: boolean; checkpoint?: true };
export type FoundJson = EntryJson & { snapshot: string; time: string; checkpoint?: true };

/** What the text, or `exactPath` in its place, means in each of the snapshots that have it. */
function placesOf(
  text: string,
  { exactPath }: Where,
  snapshots: Snapshot[],
  finder: PathFinder,
): Promise<Map<Snapshot, Found>> {
  return findInEach(snapshots, async (snapshot) => {
    if (exactPath === undefined) return finder.find(text, snapshot);
    const path = segmentsOf(exactPath).join('/');
    const entry = await lookUp(snapshot.root, path, finder.read);
    return entry || path === '' ? { path, entry, fit: FIT.onDisk } : undefined;
  });
}

/** An entry, with how to type its path if that is not as `path` is printed. */
async function listedJson(path: RawPath, entry: Entry, snapshot: Snapshot, { read }: PathFinder): Promise<EntryJson> {
  const json = entryJson(path, entry, snapshot);
  if (/^[ -~]*$/.test(path)) return json;
  for (const typed of spellingsOf(shownPath(path, snapshot.job))) {
    const isAnotherName =
      rawOf(typed) !== shownPath(path, snapshot.job) && (await lookUp(snapshot.root, rawOf(typed), read));
    if (!isAnotherName) return typed === printable(json.path) ? json : { ...json, typed };
  }
  return json;
}

/** A search looks in checkpoints too, since for a week one may be all that has a file. */
async function everythingStored(node: BrowsingNode, call: Call): Promise<Snapshot[]> {
  await snapshotsOf(node, call);
  return withCheckpoints(node.repository);
}

/** The snapshots that a query covers: the one that it names, or all up to its date. */
function covered(all: Snapshot[], query: SnapshotQuery): Snapshot[] {
  const selected = selectSnapshot(all, query);
  return query.snapshot === undefined ? filterSnapshots(all, query) : [selected];
}

/** Finds a path in the snapshot that is named, or else in the newest of any source set that has it. */
async function locate(
  node: BrowsingNode,
  text: string,
  where: Where,
  call: Call,
): Promise<{ snapshot: Snapshot; path: RawPath; entry?: Entry }> {
  const all = await snapshotsToRead(node, where, call);
  const selected = selectSnapshot(all, where);
  const candidates = isLatest(where) ? newestOfEachSet(filterSnapshots(all, where)) : [selected];
  const newest = [...(await placesOf(text, where, candidates, pathFinderOf(node, where.cwd, call.signal)))].at(-1);
  if (newest?.[0].isCheckpoint) call.notice(checkpointNotice(newest[0]));
  if (newest) return { snapshot: newest[0], ...newest[1] };
  for (const snapshot of where.exactPath === undefined ? candidates : []) {
    const [inner] = await pathFinderOf(node, where.cwd, call.signal).topsBelow(text, snapshot);
    if (inner)
      throw new DibsError(
        `${text} is not backed up as a whole, but ${textOf(inner.onDisk)} in it is. See: dibs sources`,
      );
  }
  throw new DibsError(
    `${text} is not in snapshot ${selected.id.slice(0, 8)}. Look for it with "dibs find" or "dibs history".`,
  );
}

/** Gives items: EntryJson. A lone argument is a snapshot if it names one, and otherwise a path. */
export const ls = operation({
  callers: ['command', 'dashboard'],
  params: { ...WHERE, path: z.string().optional(), recursive: flag },
  async run({ node }, params, call): Promise<void> {
    const prefix = params.snapshot?.trim().toLowerCase() ?? '';
    const isPath =
      params.path === undefined &&
      !isLatest(params) &&
      !(await everythingStored(node, call)).some(({ id }) => id.startsWith(prefix));
    const where = isPath ? { ...params, snapshot: undefined, path: params.snapshot } : params;
    const { snapshot, path, entry } = await locate(node, where.path ?? '/', where, call);
    if (
      where.path === undefined &&
      isLatest(where) &&
      newestOfEachSet(filterSnapshots(await snapshotsOf(node, call), where)).length > 1
    )
      call.notice(
        `This is snapshot ${snapshot.id.slice(0, 8)}. Other sources have snapshots of their own: see dibs snapshots`,
      );
    const finder = pathFinderOf(node, params.cwd, call.signal);
    if (entry && entry.type !== 'folder') return call.item(await listedJson(path, entry, snapshot, finder));
    const recursive = params.recursive ?? where.path === undefined;
    await visitTree(entry?.content ?? snapshot.root, path, finder.read, {
      async visit(below, each) {
        await call.item(await listedJson(below, each, snapshot, finder));
        return recursive;
      },
    });
  },
});

/** What `find` looks for in each snapshot. A path that exists as it is typed is no pattern. */
async function searchFor(
  typed: string,
  snapshots: Snapshot[],
  finder: PathFinder,
): Promise<(snapshot: Snapshot) => PathPattern | Promise<PathPattern>> {
  const text = withSlashes(typed);
  if (!text.includes('/')) {
    const pattern = nameGlob(/[*?\\]/.test(text) ? text : `*${text.replace(/[^\p{L}\p{N}\p{Cs} .]/gu, '\\$&')}*`, true);
    return () => pattern;
  }
  const places = await placesOf(text, {}, snapshots, finder);
  if (places.size > 0) return (snapshot) => exactPaths(text, [places.get(snapshot)?.path ?? []].flat());
  return (snapshot) =>
    /\/[^/]/.test(text) ? pathGlob(text, snapshot, finder, true) : nameGlob(text.replace(/\/+$/, ''), true);
}

/** Gives items: FoundJson. A word without wildcards or slashes matches every name that has it. */
export const find = operation({
  callers: ['command', 'dashboard'],
  params: { ...WHERE, pattern: z.string() },
  async run({ node }, params, call): Promise<void> {
    const all = covered(await everythingStored(node, call), params);
    const searched = params.at === undefined ? all : newestOfEachSet(all);
    const finder = pathFinderOf(node, params.cwd, call.signal);
    await findPaths(
      searched,
      await searchFor(params.pattern, searched, finder),
      finder.read,
      async (path, entry, snapshot) =>
        call.item({
          ...(await listedJson(path, entry, snapshot, finder)),
          snapshot: snapshot.id,
          time: isoDate(snapshot.time),
          checkpoint: snapshot.isCheckpoint,
        } satisfies FoundJson),
    );
  },
});

/** Each distinct version of a path, and each time that it was removed. */
export const history = operation({
  callers: ['command', 'dashboard'],
  params: { ...WHERE, path: z.string() },
  async run({ node }, params, call): Promise<VersionJson[]> {
    const searched = covered(await everythingStored(node, call), params);
    const finder = pathFinderOf(node, params.cwd, call.signal);
    const versions = await historyOf(searched, await placesOf(params.path, params, searched, finder), finder.read);
    if (versions.length === 0)
      throw new DibsError(`${params.path} is in no snapshot. Look for it with: dibs find NAME`);
    return versions.map(({ snapshot, found }) => ({
      snapshot: snapshot.id,
      time: isoDate(snapshot.time),
      removed: !found,
      checkpoint: snapshot.isCheckpoint,
      ...(found && entryJson(found.path, found.entry, snapshot)),
    }));
  },
});

/** Gives items: DifferenceJson. `at` and `job` narrow the first snapshot; `latest` for the second is that of the same sources. */
export const diff = operation({
  callers: ['command'],
  params: { ...SNAPSHOT_QUERY, other: z.string().optional() },
  async run({ node }, params, call): Promise<void> {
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
  },
});

/** Writes the file's bytes. */
export const cat = operation({
  callers: ['command', 'dashboard'],
  params: { ...WHERE, path: z.string(), waitMs: milliseconds.optional() },
  async run({ node }, params, call): Promise<FoundJson> {
    const { snapshot, path, entry } = await locate(node, params.path, params, call);
    if (entry?.type !== 'file')
      throw new DibsError(`${params.path} is a ${entry?.type ?? 'folder'}, not a file. See it with: dibs ls`);
    await node.goOnline();
    await ContentStream.use(node.repository, holderWaitOf(call, params.waitMs), async (stream) => {
      await stream.planRead(entry.content);
      await stream.copy(entry.content, (bytes) => call.write(bytes));
    });
    return { ...entryJson(path, entry, snapshot), snapshot: snapshot.id, time: isoDate(snapshot.time) };
  },
});
