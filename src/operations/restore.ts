import { matchesAny, unusedPatterns } from '../backup/browse/choose-entries.js';
import { PathPattern } from '../backup/browse/path-patterns.js';
import {
  filterSnapshots,
  isLatest,
  newestOfEachSet,
  selectSnapshot,
  type Snapshot,
  type SnapshotQuery,
  STDIN_JOB,
} from '../backup/format/snapshot.js';
import { verifyDisk, verifyStored } from '../backup/maintain/verify.js';
import type { Relocation } from '../backup/restore/relocate.js';
import type { ReplaceMode } from '../backup/restore/replace-modes.js';
import { restoreAsTar } from '../backup/restore/restore-tar.js';
import { restore as restoreSnapshot } from '../backup/restore/restore.js';
import { sum } from '../base/collections.js';
import { isWithin, type JsonPath, jsonPath, rawOf, type RawPath, segmentsOf, textOf } from '../base/raw-path.js';
import { watchedFolderOf } from '../config/folders.js';
import type { DibsNode } from '../node/node.js';
import { pathContextOf, snapshotsOf, type Where } from './browse.js';
import { type Call, type Context, holderWaitOf } from './call.js';
import {
  type DifferenceJson,
  differenceJson,
  type ProblemJson,
  problemJson,
  type RestoreJson,
  restoreJson,
} from './json.js';
import { ownFoldersOf, selectionOf } from './work/run-backup.js';

const LISTED = 100_000;

interface Choice extends Where, Relocation {
  patterns?: string[];
  waitMs?: number;
}

/** One path and all below it, whatever characters it has. */
class ExactPath extends PathPattern {
  override readonly text: string;

  constructor(private readonly path: RawPath) {
    super('/', {});
    this.text = textOf(path);
  }

  override matches(path: RawPath): boolean {
    return path === this.path && (this.used = true);
  }

  override mayMatchBelow(folder: RawPath): boolean {
    return isWithin(this.path, folder);
  }
}

/** With several source sets, `latest` is the newest snapshot of the first of them in which a pattern matches. */
async function choose(
  node: DibsNode,
  choice: Choice,
  call: Call,
): Promise<{ snapshot: Snapshot; patterns: PathPattern[] }> {
  const all = await snapshotsOf(node, call);
  const selected = selectSnapshot(all, choice);
  const patterns = (choice.patterns ?? []).map((text) => new PathPattern(text, pathContextOf(node, choice)));
  const exactPath = segmentsOf(choice.exactPath ?? '').join('/');
  if (exactPath !== '') patterns.push(new ExactPath(exactPath));
  const candidates = isLatest(choice) ? newestOfEachSet(filterSnapshots(all, choice)).reverse() : [];
  if (candidates.length < 2) return { snapshot: selected, patterns };
  let snapshot = selected;
  for (const candidate of patterns.length > 0 ? candidates : []) {
    if (!(await matchesAny(candidate, patterns, node.repository.listingReader(call.signal)))) continue;
    snapshot = candidate;
    break;
  }
  call.notice(
    `This is snapshot ${snapshot.id.slice(0, 8)}. Other sources have snapshots of their own: see dibs snapshots`,
  );
  return { snapshot, patterns };
}

function counted<T>(node: DibsNode, restoring: Promise<T>): Promise<T> {
  node.activeRestores++;
  return restoring.finally(() => node.activeRestores--);
}

export async function restore(
  { node }: Context,
  params: Choice & { to: string; replace?: ReplaceMode; dryRun?: boolean },
  call: Call,
): Promise<RestoreJson & { unmatched: string[]; wouldRestore?: JsonPath[] }> {
  const { replace = 'never', dryRun = false } = params;
  const { snapshot, patterns } = await choose(node, params, call);
  const wouldRestore: JsonPath[] | undefined = dryRun ? [] : undefined;
  const planned = { restored: 0, bytes: 0 };
  if (!dryRun) await node.goOnline();
  const restoring = restoreSnapshot(node.repository, snapshot, {
    ...params,
    ...holderWaitOf(call, params.waitMs),
    patterns,
    replace,
    dryRun,
    onProgress: (done, total) => call.progress({ label: 'Restoring', done, total }),
    onPlanned(path, { size }) {
      if (++planned.restored <= LISTED) wouldRestore?.push(jsonPath(path));
      planned.bytes += size;
    },
  });
  const report = await counted(node, restoring);
  const unmatched = report.failedCount > 0 ? [] : unusedPatterns(patterns);
  return { ...restoreJson(report, params.to, [snapshot]), ...(dryRun && planned), unmatched, wouldRestore };
}

/** Writes the archive. */
export async function tar(
  { node }: Context,
  params: Choice,
  call: Call,
): Promise<RestoreJson & { unmatched: string[] }> {
  const { snapshot, patterns } = await choose(node, params, call);
  await node.goOnline();
  let done = 0;
  const restoring = restoreAsTar(
    node.repository,
    snapshot,
    { ...params, ...holderWaitOf(call, params.waitMs), patterns },
    (bytes) => {
      call.progress({
        label: 'Restoring',
        done: (done += bytes.length),
        total: patterns.length === 0 ? snapshot.bytes : undefined,
      });
      return call.write(bytes);
    },
  );
  const report = await counted(node, restoring);
  return { ...restoreJson(report, '-', [snapshot]), unmatched: report.failedCount > 0 ? [] : unusedPatterns(patterns) };
}

export interface StoredJson {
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

/** Without a snapshot it covers them all. */
export async function verify(
  { node }: Context,
  params: SnapshotQuery & { level: 'catalog' | 'data'; waitMs?: number },
  call: Call,
): Promise<StoredJson> {
  const all = await snapshotsOf(node, call);
  const selected = selectSnapshot(all, params);
  const snapshots =
    params.snapshot === undefined && params.at === undefined ? filterSnapshots(all, params) : [selected];
  const lostShards = (): number => sum(node.grid.view.holders, ({ record }) => record.shardsLost);
  const lostBefore = lostShards();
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
  };
}

export interface DiskJson {
  level: 'disk';
  ok: boolean;
  snapshot: string;
  differenceCount: number;
  differences: DifferenceJson[];
  problems: ProblemJson[];
}

export async function compareWithDisk({ node }: Context, params: SnapshotQuery, call: Call): Promise<DiskJson> {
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
      ownFolders: ownFoldersOf(node),
      signal: call.signal,
      onProgress: ({ readBytes }) => call.progress({ label: 'Reading', done: readBytes, total: snapshot.bytes }),
    },
    (difference) => {
      if (++differenceCount <= LISTED) differences.push(differenceJson(difference, snapshot));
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
    problems: problems.slice(0, LISTED).map(problemJson),
  };
}
