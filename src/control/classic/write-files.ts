import { z } from 'zod';
import { lookUp } from '../../backup/browse/tree.js';
import { type AddListingChunk, sameContent } from '../../backup/format/content.js';
import {
  isNamedJob,
  newestOfEachSet,
  type Snapshot,
  sourceSetOf,
  sourcesOf,
  STDIN_JOB,
  WATCHED,
} from '../../backup/format/snapshot.js';
import { PackingSink } from '../../backup/repository/chunk-sink.js';
import { type CatalogChange, commit } from '../../backup/repository/commit.js';
import type { Tree } from '../../backup/scan/tree-builder.js';
import { toHex } from '../../base/bytes.js';
import { DibsError, UsageError } from '../../base/errors.js';
import { isWithin, type JsonPath, jsonPath, rawOf, type RawPath, segmentsOf } from '../../base/raw-path.js';
import { watchedFolderOf } from '../../config/folders.js';
import type { NodeWith } from '../../node/parts.js';
import { labelOf } from '../../node/running-backups.js';
import { backup, type BackupJson } from '../../operations/backup.js';
import { type Call, holderWaitOf } from '../../operations/call.js';
import { operation } from '../../operations/operation.js';
import { absolutePath, flag } from '../../operations/params.js';
import { endingOfBackup } from '../../operations/work/backup-ending.js';
import { flushReporting, settle } from '../../operations/work/settle.js';
import { filesOf } from '../../platform/file-calls.js';
import { assess } from '../../status/protection.js';
import { shownVerdictFrom } from '../../status/status.js';
import { summaryOf } from '../../status/summary.js';
import { treeAround, treeWithout } from './edit-tree.js';
import { locateStored } from './locate.js';

type SnapshotFields = Pick<Snapshot, 'job' | 'sources'> & Partial<Snapshot>;

/** Makes a snapshot out of entries that `base` has, with new listings above them. Returns its id. */
function deriveSnapshot(
  { repository, env }: NodeWith<'env' | 'repository'>,
  base: Snapshot,
  make: (add: AddListingChunk) => Promise<SnapshotFields & Tree>,
  change: CatalogChange,
  signal: AbortSignal,
): Promise<string> {
  return repository.keepingPacks(async () => {
    const sink = new PackingSink(repository, { signal, replacement: true });
    try {
      const snapshot = { time: env.clock.now(), ...(await make(sink.addListing)), id: toHex(env.random.bytes(16)) };
      await sink.finish();
      const decide = (): CatalogChange => {
        if (!sink.packsStillExist || !repository.catalog.snapshots.some(({ id }) => id === base.id))
          throw new DibsError('A prune or a removal came in between. Run the command again.');
        return { ...change, snapshot, addPacks: sink.packs };
      };
      // The only snapshot that this can remove was made a moment ago by the same command, so forcing is safe.
      await commit(repository, decide, { signal, replacement: true, force: true });
      return snapshot.id;
    } finally {
      await sink.abandon();
    }
  });
}

/**
 * Backs a path up, and moves that snapshot to another name. Like a stream, the result has no place on disk, so it
 * belongs to the same job.
 */
export const storeAs = operation({
  callers: ['command'],
  params: { path: absolutePath, as: z.string() },
  async run(context, params, call): Promise<BackupJson> {
    const { node } = context;
    const { catalog } = node.repository;
    const [from, to] = [segmentsOf(rawOf(params.path)), segmentsOf(rawOf(params.as))];
    if (to.length === 0 || to.some((name) => name === '..' || name.length > 255))
      throw new UsageError('--as needs a name, such as notes.txt or mail/inbox.');
    if (from.length === 0 || params.path === watchedFolderOf(node))
      throw new UsageError(`${params.path} cannot be stored under another name. Leave --as out.`);
    const result = await backup.run(context, { paths: [params.path] }, call);
    const set = { job: STDIN_JOB, sources: [Buffer.from(to.join('/'), 'latin1')] };
    const moved = await node.backups.inTurn(set, call.signal, async () => {
      const base = catalog.snapshots.find(({ id }) => id === result.snapshot);
      const entry = base && (await lookUp(base.root, from.join('/'), node.repository.listingReader(call.signal)));
      if (!base || !entry) throw new DibsError(`${params.path} could not be read, or its snapshot has been removed.`);
      const previous = catalog.snapshots.findLast((each) => sourceSetOf(each) === sourceSetOf(set));
      // Files that could not be read must not vanish from the stored copy, so an incomplete one does not replace it.
      if (previous && base.problems > 0) {
        throw new DibsError(
          `Not all of ${params.path} could be read, so ${params.as} stays as it was.\nThe rest is stored under its own path; "dibs status" says what is wrong.`,
        );
      }
      const change = { removeSnapshots: result.unchanged ? [] : [base.id] };
      const before =
        previous && (await lookUp(previous.root, to.join('/'), node.repository.listingReader(call.signal)));
      if (previous && before?.hasSameStat(entry) && sameContent(before.content, entry.content)) {
        await commit(node.repository, () => change, { signal: call.signal, replacement: true, force: true });
        return { snapshot: previous.id, unchanged: true };
      }
      const make = (add: AddListingChunk) => Promise.resolve({ ...set, ...treeAround(entry, to, add) });
      return { snapshot: await deriveSnapshot(node, base, make, change, call.signal), unchanged: false };
    });
    await flushReporting(node, call);
    node.grid.checkMayWrite();
    const assessment = await assess(node);
    const { protection, canLose } = assessment;
    const waitingShards = node.grid.view.outbox.shards;
    // The verdict in `result` is about the snapshot that has just been replaced.
    const shown = await shownVerdictFrom(node, assessment, context.daemon?.facts());
    return { ...result, ...moved, ...shown, protection, canLose, summary: summaryOf(node, assessment), waitingShards };
  },
  ending: endingOfBackup,
});

export interface Unstored extends JsonPath {
  /** The snapshots of which it is, or has, the only source. They go with it. */
  removedSnapshots: number;
  /** Snapshots that have other files too. Each is followed by one without it, and stays until retention drops it. */
  keptSnapshots: string[];
  /** It is still in the watched folder, so the next scan stores it again. */
  isWatched: boolean;
  /** The jobs that stored it, and do so again at their next run. */
  jobs: string[];
}

/**
 * Whether every source of the snapshot is within `path`. It is never true of a job's snapshot, whose history may have
 * other paths.
 */
function isAllOf(path: RawPath, snapshot: Snapshot): boolean {
  const sources = sourcesOf({ sources: snapshot.sources }).map((source) => segmentsOf(source).join('/'));
  return sources.length > 0 && sources.every((source) => isWithin(source, path));
}

/** Runs `work` while no backup of these source sets does. All callers take the turns in one order, so that none waits for ever. */
function inTurnOfEach<T>(
  { backups }: NodeWith<'backups'>,
  sets: Snapshot[],
  call: Call,
  work: () => Promise<T>,
): Promise<T> {
  const [first, ...rest] = newestOfEachSet(sets).sort((a, b) => (sourceSetOf(a) < sourceSetOf(b) ? -1 : 1));
  if (!first) return work();
  if (backups.isTaken(first)) call.notice(`Waiting for the backup of ${labelOf(first)} that is under way.`);
  return backups.inTurn(first, call.signal, () => inTurnOfEach({ backups }, rest, call, work));
}

/** Takes a file or folder out of the backup as it is now. */
export const unstore = operation({
  callers: ['command'],
  params: { file: z.string(), cwd: z.string().optional(), dryRun: flag, force: flag },
  async run(context, params, call): Promise<Unstored> {
    const { node } = context;
    const { repository, grid } = node;
    const { signal } = call;
    if (!params.dryRun) await node.prepareToWrite(holderWaitOf(call));
    const sets = params.dryRun ? [] : (await locateStored(node, params, call)).places.map(({ snapshot }) => snapshot);
    return inTurnOfEach(node, sets, call, async () => {
      const { path, places } = await locateStored(node, params, call);
      const removeSnapshots = repository.catalog.snapshots.flatMap((each) => (isAllOf(path, each) ? each.id : []));
      const kept = places.flatMap(({ snapshot }) => (removeSnapshots.includes(snapshot.id) ? [] : snapshot));
      if (!params.dryRun) {
        for (const base of kept) {
          const make = async (add: AddListingChunk): Promise<SnapshotFields & Tree> => ({
            ...base,
            ...(await treeWithout(base.root, segmentsOf(path), repository.listingReader(signal), add)),
          });
          await deriveSnapshot(node, base, make, {}, signal);
        }
        await commit(repository, () => ({ removeSnapshots }), { signal, replacement: true, force: params.force });
        await settle(context, call);
        grid.checkMayWrite();
      }
      const onDisk = rawOf(watchedFolderOf(node)) + path.slice(WATCHED.length);
      const isWatched =
        isWithin(path, WATCHED) &&
        !!(await filesOf(node.env.workers)
          .lstat(onDisk)
          .catch(() => undefined));
      const jobs = kept.map(({ job }) => job).filter(isNamedJob);
      const keptSnapshots = kept.map(({ id }) => id);
      return { ...jsonPath(path), removedSnapshots: removeSnapshots.length, keptSnapshots, isWatched, jobs };
    });
  },
});
