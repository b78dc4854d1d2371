import { z } from 'zod';
import { filterSnapshots, isLatest, newestOfEachSet, selectSnapshot, STDIN_JOB } from '../backup/format/snapshot.js';
import { verifyDisk, verifyStored } from '../backup/maintain/verify.js';
import { sum } from '../base/collections.js';
import { type JsonPath, jsonPath, rawOf } from '../base/raw-path.js';
import { watchedFolderOf } from '../config/folders.js';
import { holderWaitOf } from './call.js';
import { type DifferenceJson, differenceJson, type ProblemJson, problemJson } from './json.js';
import { operation } from './operation.js';
import { milliseconds, SNAPSHOT_QUERY } from './params.js';
import { snapshotsOf } from './work/choose-snapshots.js';
import { type ConflictJson, conflictJson, endingOfCheck } from './work/replaced-copy.js';
import { ownFoldersOf } from './work/own-folders.js';
import { selectionOf } from './work/run-backup.js';

const MAX_LISTED_PATHS = 100_000;

export interface StoredJson extends ConflictJson {
  level: 'catalog' | 'data';
  ok: boolean;
  snapshots: number;
  packs: number;
  bytes: number;
  failedPacks: { id: string; reason: string }[];
  damagedSnapshots: string[];
  damagedFiles: JsonPath[];
  /** Bad shards that it came across and read around. */
  badShards: number;
  needs: string[];
}

/** Checks snapshots against the holders: the one that is named, or else all. */
export const verify = operation({
  callers: ['command', 'job'],
  params: { ...SNAPSHOT_QUERY, level: z.enum(['catalog', 'data']), waitMs: milliseconds.optional() },
  async run({ node }, params, call): Promise<StoredJson> {
    const all = await snapshotsOf(node, call);
    const selected = selectSnapshot(all, params);
    const snapshots =
      params.snapshot === undefined && params.at === undefined ? filterSnapshots(all, params) : [selected];
    const lostShards = (): number => sum(node.grid.view.holders, ({ record }) => record.shardsLost);
    const lostBefore = lostShards();
    node.pause.warnIfCutOff(call);
    await node.goOnline();
    await node.grid.refresh(call.signal);
    const { packs, bytes, failedPacks, catalogFailed, needs, damage } = await verifyStored(
      node.repository,
      snapshots,
      params.level,
      {
        ...holderWaitOf(call, params.waitMs),
        onProgress: (done, total) => call.progress({ label: 'Verifying', done, total }),
      },
    );
    return {
      level: params.level,
      ok: !catalogFailed && damage.snapshots.length === 0,
      snapshots: snapshots.length,
      packs,
      bytes,
      failedPacks,
      damagedSnapshots: damage.snapshots,
      damagedFiles: damage.paths.map(jsonPath),
      badShards: Math.max(0, lostShards() - lostBefore),
      needs,
      ...conflictJson(node),
    };
  },
  ending(result) {
    if (!result.ok) return 'damaged';
    return endingOfCheck(result, result.badShards > 0 ? 'caution' : 'done');
  },
});

export interface DiskJson extends ConflictJson {
  level: 'disk';
  ok: boolean;
  snapshot: string;
  differenceCount: number;
  differences: DifferenceJson[];
  problems: ProblemJson[];
}

/** Checks a snapshot against the files on disk. */
export const compareWithDisk = operation({
  callers: ['command', 'job'],
  params: SNAPSHOT_QUERY,
  async run({ node }, params, call): Promise<DiskJson> {
    const all = await snapshotsOf(node, call);
    const onDisk = isLatest(params) ? filterSnapshots(all, params).filter(({ job }) => job !== STDIN_JOB) : [];
    const snapshot = onDisk.at(-1) ?? selectSnapshot(all, params);
    if (newestOfEachSet(onDisk).length > 1)
      call.notice('Other sources have snapshots of their own, which this does not check.');
    const differences: DifferenceJson[] = [];
    let differenceCount = 0;
    const problems = await verifyDisk(
      node.repository,
      snapshot,
      {
        watched: rawOf(watchedFolderOf(node)),
        selection: snapshot.selection ?? selectionOf(node),
        ownFolders: await ownFoldersOf(node),
        signal: call.signal,
        onProgress: ({ readBytes }) => call.progress({ label: 'Reading', done: readBytes, total: snapshot.bytes }),
      },
      (difference) => {
        differenceCount++;
        if (differenceCount <= MAX_LISTED_PATHS) differences.push(differenceJson(difference, snapshot));
        return Promise.resolve(true);
      },
    );
    const ok = differenceCount + problems.length === 0;
    return {
      level: 'disk',
      ok,
      snapshot: snapshot.id,
      differenceCount,
      differences,
      problems: problems.slice(0, MAX_LISTED_PATHS).map(problemJson),
      ...conflictJson(node),
    };
  },
  ending: (result) => endingOfCheck(result, result.ok ? 'done' : 'damaged'),
});
