import { posix } from 'node:path';
import type { Top } from '../../backup/browse/tops.js';
import { unlessLost } from '../../backup/format/content.js';
import type { Entry } from '../../backup/format/entry.js';
import { lookUp } from '../../backup/browse/tree.js';
import {
  isNamedJob,
  newestOfEachSet,
  type Snapshot,
  sourcesOf,
  STDIN_JOB,
  WATCHED,
} from '../../backup/format/snapshot.js';
import { faultOfTop } from '../../backup/scan/absent-disks.js';
import { SelectionRules } from '../../backup/scan/selection.js';
import { examine } from '../../backup/scan/sources.js';
import { sum } from '../../base/collections.js';
import { isoDate } from '../../base/dates.js';
import { type JsonPath, jsonPath, rawOf, type RawPath, textOf } from '../../base/raw-path.js';
import { watchedJobOf } from '../../config/config.js';
import type { NodeWith } from '../../node/parts.js';
import { type BrowsingNode, pathFinderOf } from './choose-snapshots.js';
import { backupPlanOf } from './job-backup.js';
import { selectionOf } from './run-backup.js';
import { WatchedLinks } from './watched-links.js';

export type SourcesNode = Omit<BrowsingNode, 'loadCatalog'> & NodeWith<'config'>;

/** One thing that is backed up, or should be. Its `path` is the real one; for a stream it is the name. */
export interface SourceJson extends JsonPath {
  /** `watched`: the files in the watched folder itself. `paths`: it is backed up only by `dibs backup PATH`. */
  kind: 'watched' | 'link' | 'job' | 'paths' | 'stream';
  /** Empty for a job's former source. */
  job: string;
  /** The link in the watched folder, if there is one. */
  link: string | null;
  /**
   * `ok`: the newest snapshot of its kind has all of it. `partial`: some of it could not be read. `new`: no snapshot has it
   * yet. `missing`: it cannot be read now. `excluded`: a pattern leaves it out. `former`: it was backed up before a
   * recovery, and has not been since.
   */
  state: 'ok' | 'partial' | 'new' | 'missing' | 'excluded' | 'former';
  /** Why it is `missing`. */
  problem?: string;
  /** These four are of that snapshot. */
  files: number;
  bytes: number;
  snapshot: string | null;
  time: string | null;
}

type Stored = { snapshot: Snapshot; totals: Entry['totals']; entry?: Entry } | undefined;

function rowOf(path: RawPath, kind: SourceJson['kind'], job: string, stored: Stored): SourceJson {
  const { files = 0, bytes = 0, problems = 0 } = stored?.totals ?? {};
  const state = !stored ? 'new' : problems > 0 ? 'partial' : 'ok';
  const time = stored ? isoDate(stored.snapshot.time) : null;
  return { ...jsonPath(path), kind, job, link: null, state, files, bytes, snapshot: stored?.snapshot.id ?? null, time };
}

const storedAs = (snapshot: Snapshot | undefined, top: Pick<Top, 'entry'> | undefined): Stored =>
  snapshot && top && { snapshot, entry: top.entry, totals: top.entry?.totals ?? snapshot };

/** The row of a path on disk. */
async function rowOnDisk(
  node: SourcesNode,
  row: SourceJson,
  asked: RawPath,
  stored: Stored,
  isExcluded?: (entry: Entry) => boolean,
): Promise<SourceJson> {
  const entry = await examine(asked, node.env.workers, 'source');
  const isNewMachine = (stored?.snapshot.seq ?? Infinity) <= (node.state.value.recoveredSeq ?? 0);
  if (typeof entry === 'string') return { ...row, state: 'missing', problem: entry };
  const problem = faultOfTop({ entry, previous: stored?.entry }, { allowEmpty: false, isNewMachine });
  const real = jsonPath(entry.extras.origin?.toString('latin1') ?? asked);
  return { ...row, ...real, state: problem ? 'missing' : isExcluded?.(entry) ? 'excluded' : row.state, problem };
}

/** Whether the patterns of the watched folder's job leave out a link of this name. */
export async function exclusionTestOf(
  node: SourcesNode,
  folder: RawPath,
): Promise<(link: RawPath, entry: Entry) => boolean> {
  const { options } = await backupPlanOf(node, watchedJobOf(node.config));
  const rules = SelectionRules.forSource(selectionOf(node, options.selection), folder);
  return (link, entry) => !!rules.exclusionOf(link, entry);
}

async function* watchedRows(
  node: SourcesNode,
  snapshot: Snapshot | undefined,
  tops: Top[],
): AsyncGenerator<SourceJson> {
  const links = new WatchedLinks(node);
  const [own, ...linked] = tops;
  const stored = storedAs(snapshot, own);
  const without = (key: keyof Entry['totals']): number =>
    stored!.totals[key] - sum(linked, ({ entry }) => entry!.totals[key]);
  const loose = stored && { ...stored, totals: { files: without('files'), bytes: without('bytes'), problems: 0 } };
  const row = await rowOnDisk(node, rowOf(links.folder, 'watched', WATCHED, loose), links.folder, loose);
  yield row;
  const isExcluded = await exclusionTestOf(node, links.folder);
  for (const { name, path, target, problem } of row.state === 'missing' ? [] : await links.all()) {
    const before = storedAs(
      snapshot,
      linked.find((top) => posix.basename(top.path) === name && (top.origin ?? target) === target),
    );
    const linkRow = { ...rowOf(target, 'link', WATCHED, before), link: textOf(path) };
    // A disk that has not answered would be waited for again, by way of the link.
    if (problem) yield { ...linkRow, state: 'missing', problem };
    else yield await rowOnDisk(node, linkRow, path, before, (entry) => isExcluded(path, entry));
  }
}

async function* rowsOf(node: SourcesNode, signal: AbortSignal): AsyncGenerator<SourceJson> {
  const finder = pathFinderOf(node, undefined, signal);
  const topsOf = async (snapshot: Snapshot | undefined): Promise<Top[]> =>
    (snapshot && (await finder.tops.topsOf(snapshot).catch(unlessLost))) ?? [];
  const newest = newestOfEachSet(node.repository.catalog.snapshots).reverse();
  const newestOf = (job: string): Snapshot | undefined =>
    newest.find((each) => each.job.toLowerCase() === job.toLowerCase());
  const watched = newestOf(WATCHED);
  yield* watchedRows(node, watched, await topsOf(watched));

  for (const job of node.config.jobs.filter(({ name, task }) => isNamedJob(name) && task === 'backup')) {
    const snapshot = newestOf(job.name);
    const tops = new Map((await topsOf(snapshot)).map((top) => [top.asked, top]));
    const plan = await backupPlanOf(node, job).catch(() => undefined);
    for (const path of plan && 'paths' in plan.sources ? plan.sources.paths : [...job.paths, ...job.lists].map(rawOf)) {
      const stored = storedAs(snapshot, tops.get(path));
      yield await rowOnDisk(node, rowOf(path, 'job', job.name, stored), path, stored);
    }
    for (const name of job.streams.map((each) => rawOf(each.name))) {
      const entry = snapshot && (await lookUp(snapshot.root, name, finder.read).catch(unlessLost));
      const row = rowOf(name, 'stream', job.name, storedAs(snapshot, entry && { entry }));
      // A stream that failed has kept its last good version, which is dated before the snapshot.
      const dumpedAt = Number((entry?.mtimeNs ?? 0n) / 1_000_000n);
      yield entry && dumpedAt < Math.floor(snapshot.time) ? { ...row, state: 'partial', time: isoDate(dumpedAt) } : row;
    }
  }

  const listed = new Set<RawPath>();
  for (const snapshot of newest.filter(({ job }) => !isNamedJob(job) && job !== WATCHED)) {
    if (snapshot.job === STDIN_JOB)
      yield rowOf(sourcesOf(snapshot)[0]!, 'stream', STDIN_JOB, { snapshot, totals: snapshot });
    for (const top of (await topsOf(snapshot)).filter(({ asked }) => !listed.has(asked))) {
      listed.add(top.asked);
      const stored = storedAs(snapshot, top);
      yield await rowOnDisk(node, rowOf(top.asked, 'paths', snapshot.job, stored), top.asked, stored);
    }
  }
}

/** A former source in the snapshot that is remembered for it. */
async function storedBefore(
  node: SourcesNode,
  path: RawPath,
  id: string | undefined,
  signal: AbortSignal,
): Promise<Stored> {
  const snapshot = node.repository.catalog.snapshots.find((each) => each.id === id);
  const tops = snapshot && (await pathFinderOf(node, undefined, signal).tops.topsOf(snapshot).catch(unlessLost));
  return storedAs(
    snapshot,
    tops?.find(({ origin, asked }) => (origin ?? asked) === path),
  );
}

/** All that is backed up, or was before a recovery. The catalog must be loaded. */
export async function listSources(node: SourcesNode, signal: AbortSignal): Promise<SourceJson[]> {
  const rows: SourceJson[] = [];
  for await (const row of rowsOf(node, signal)) rows.push(row);
  for (const { path, kind, snapshot: id } of node.state.value.formerSources ?? []) {
    const row = rows.find((each) => each.path === textOf(path));
    if (row) row.state = 'former';
    else {
      const job = kind === 'job' ? '' : kind === 'paths' ? kind : WATCHED;
      const stored = await storedBefore(node, path, id, signal);
      rows.push({ ...rowOf(path, kind as SourceJson['kind'], job, stored), state: 'former' });
    }
  }
  return rows;
}
