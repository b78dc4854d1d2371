import { z } from 'zod';
import { ContentStream } from '../backup/browse/content-stream.js';
import { diffTrees } from '../backup/browse/diff.js';
import { findPaths, historyOf } from '../backup/browse/history.js';
import { meaningsOf, PathPattern } from '../backup/browse/path-patterns.js';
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
import type { NodeWith } from '../node/parts.js';
import { type Call, holderWaitOf } from './call.js';
import { differenceJson, type EntryJson, entryJson } from './json.js';
import { operation } from './operation.js';
import { flag, milliseconds, SNAPSHOT_QUERY, type Where, WHERE } from './params.js';
import { pathContextOf, snapshotsOf } from './work/choose-snapshots.js';

export type VersionJson = Partial<EntryJson> & { snapshot: string; time: string; removed: boolean };
export type FoundJson = EntryJson & { snapshot: string; time: string };

const pathsMeant = (node: NodeWith<'paths' | 'settings'>, text: string, where: Where): RawPath[] =>
  where.exactPath === undefined
    ? meaningsOf(text, pathContextOf(node, where))
    : [segmentsOf(where.exactPath).join('/')];

/** The snapshots that a query covers: the one that it names, or all up to its date. */
function covered(all: Snapshot[], query: SnapshotQuery): Snapshot[] {
  const selected = selectSnapshot(all, query);
  return query.snapshot === undefined ? filterSnapshots(all, query) : [selected];
}

/** Finds a path in the snapshot that is named, or else in the newest of any source set that has it. */
async function locate(
  node: NodeWith<'loadCatalog' | 'paths' | 'repository' | 'settings'>,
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

/** Gives items: EntryJson. A lone argument is a snapshot if it names one, and otherwise a path. */
export const ls = operation({
  callers: ['command', 'dashboard'],
  params: { ...WHERE, path: z.string().optional(), recursive: flag },
  async run({ node }, params, call): Promise<void> {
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
  },
});

/** Gives items: FoundJson. A word without wildcards or slashes matches every name that has it. */
export const find = operation({
  callers: ['command', 'dashboard'],
  params: { ...WHERE, pattern: z.string() },
  async run({ node }, params, call): Promise<void> {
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
  },
});

/** Each distinct version of a path, and each time that it was removed. */
export const history = operation({
  callers: ['command', 'dashboard'],
  params: { ...WHERE, path: z.string() },
  async run({ node }, params, call): Promise<VersionJson[]> {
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
