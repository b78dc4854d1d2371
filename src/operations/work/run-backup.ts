import { type SourceSet, WATCHED } from '../../backup/format/snapshot.js';
import type { Draft } from '../../backup/repository/drafts.js';
import { unfinishedBackupOf } from '../../backup/repository/unfinished.js';
import { backUp, type BackupOptions, type BackupResult, NothingToRead, setOf } from '../../backup/scan/backup.js';
import type { Sending } from '../../backup/scan/backup-types.js';
import { Gauge } from '../../backup/scan/gauge.js';
import type { Selection } from '../../backup/scan/selection.js';
import type { Sources } from '../../backup/scan/sources.js';
import type { StreamSource } from '../../backup/scan/stream-source.js';
import { formatDate } from '../../base/dates.js';
import { Interrupted, messageOf, Paused } from '../../base/errors.js';
import { HoldersFull, type HolderWait, OutOfRoom } from '../../base/pack-store.js';
import type { Progress } from '../../base/progress.js';
import { joinRaw, textOf } from '../../base/raw-path.js';
import { plural } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import { withController } from '../../base/waiting.js';
import type { Bandwidth } from '../../config/bandwidth.js';
import { Cancelled } from '../../jobs/run-job.js';
import type { NodeWith } from '../../node/parts.js';
import { labelOf, RunningBackup } from '../../node/running-backups.js';
import { keepNotices, noticeOfDatedName } from './backup-notices.js';
import { forgetSourcesIn } from './former-sources.js';
import { ownFoldersOf } from './own-folders.js';

/** What a backup uses of the node. */
export type BackupNode = NodeWith<
  | 'backups'
  | 'closing'
  | 'contracts'
  | 'env'
  | 'grid'
  | 'identity'
  | 'loadCatalog'
  | 'locks'
  | 'paths'
  | 'pause'
  | 'prepareToWrite'
  | 'repository'
  | 'settings'
  | 'state'
  | 'uploadLimits'
>;

export type RunOptions = Omit<BackupOptions, 'selection' | 'ownFolders' | 'sending' | 'onProgress'> &
  HolderWait & {
    selection?: Partial<Selection>;
    bandwidth?: Bandwidth;
    dryRun?: boolean;
    onProgress?: (progress: Progress) => void;
    /** Told if another backup of the same sources must end first. */
    onWaitingForTurn?: (message: string) => void;
  };

/** The config's choice of files, with what a command adds to it. */
export function selectionOf({ settings }: NodeWith<'settings'>, more: Partial<Selection> = {}): Selection {
  return {
    ...more,
    exclude: [...settings.exclude.filter((pattern) => !more.exclude?.includes(pattern)), ...(more.exclude ?? [])],
    excludeCaches: more.excludeCaches ?? settings.exclude_caches,
    maxFileBytes: more.maxFileBytes ?? settings.max_file_size,
    oneFileSystem: more.oneFileSystem ?? settings.one_file_system,
  };
}

/** Makes the error for a backup that found every holder full. A dry run estimates how much more space it needs. */
async function explainFull(
  node: NodeWith<'grid' | 'repository'>,
  sources: Sources | StreamSource,
  options: BackupOptions,
): Promise<HoldersFull> {
  const advice =
    'Earlier snapshots are untouched. Ask peers for more space (they run "dibs peer edit NAME --give SIZE"), add one, or prune.';
  if ('stream' in sources) return new HoldersFull(`Every holder is full, and the stream has not ended.\n${advice}`);
  const { packedBytes } = await backUp(node.repository, sources, {
    ...options,
    sending: undefined,
    changes: undefined,
  });
  const unfinished = unfinishedBackupOf(node.repository.catalog, setOf(sources));
  const toDrop = unfinished
    ? ` To give up what this backup has stored so far: dibs snapshot remove ${unfinished.id.slice(0, 8)}`
    : '';
  // The estimate is rounded up, because a holder keeps part of every quota back for roots and pruning.
  const { total, each } = node.grid.view.codedBytes(packedBytes * 1.1 + 10_000);
  return new HoldersFull(
    `Every holder is full. This backup needs about ${formatSize(total)} more, ${formatSize(each)} at each holder.\n${advice}${toDrop}`,
  );
}

function troubleOf(label: string, { problemCount, problems: [first] }: BackupResult): string | undefined {
  if (!first) return undefined;
  return `The last backup of ${label} had trouble with ${plural(problemCount, 'path')}, such as ${textOf(first.path)}: ${first.reason}.`;
}

/** What becomes of the draft of a backup that has ended with this error. */
function stateAfter(
  error: unknown,
  set: SourceSet,
  node: NodeWith<'closing' | 'repository'>,
): Draft['state'] | undefined {
  if (node.closing.aborted || error instanceof Paused) return 'interrupted';
  if (error instanceof Interrupted || error instanceof Cancelled) return 'cancelled';
  if (!(error instanceof HoldersFull))
    return error instanceof OutOfRoom || error instanceof NothingToRead ? 'interrupted' : 'failed';
  // Holders that have filled up before the first checkpoint are better left to the next prune than kept full for a month.
  return unfinishedBackupOf(node.repository.catalog, set)?.checkpoint ? 'failed' : undefined;
}

function newRunningBackup({ grid, env }: NodeWith<'env' | 'grid'>, sources: Sources | StreamSource): RunningBackup {
  const lanes = { data: grid.openLane(), listings: grid.openLane() };
  const flows = () => [...lanes.data.flows(), ...lanes.listings.flows()];
  const shardShare = (): number => grid.view.codedBytes(1e6).each / 1e6;
  const gauge = new Gauge(env.clock, flows, shardShare, () => lanes.data.strandedBytes());
  return new RunningBackup(setOf(sources), 'stream' in sources, { lanes, gauge }, env.clock);
}

/**
 * Backs up as one of the node's running backups. That goes on after the snapshot is made, and so does a job's limit on
 * uploads, until the holders that are online have every shard.
 */
async function whileRunning(
  node: BackupNode,
  sources: Sources | StreamSource,
  options: BackupOptions,
  run: RunOptions,
): Promise<BackupResult> {
  const { backups, repository } = node;
  node.pause.check();
  const running = newRunningBackup(node, sources);
  const remove = backups.add(running);
  const stopReporting = running.changes.listen(() => run.onProgress?.(running.shown));
  const liftLimit = run.bandwidth && node.uploadLimits.add(run.bandwidth);
  const end = (): void => {
    liftLimit?.();
    remove();
  };
  const sending: Sending = {
    ...running.sending,
    checkpointEveryMs: node.settings.checkpoint_every,
    stateAfter: (error) => stateAfter(error, running.set, node),
    onSaver: (save) => void (running.saveMeanwhile = save),
  };
  try {
    const result = await withController([run.signal, running.stopping.signal], ({ signal }) =>
      backUp(repository, sources, { ...options, signal, sending }),
    );
    running.isCommitted = true;
    stopReporting();
    backups.changes.notify();
    running.untilDelivered(node.closing).then(end, end);
    return result;
  } catch (error) {
    end();
    throw error instanceof HoldersFull ? await explainFull(node, sources, options) : error;
  }
}

/** Says what the backup is waiting for, and passes on the progress of that. Returns the function that stops this. */
function followEarlier({ backups }: NodeWith<'backups'>, set: SourceSet, run: RunOptions): () => void {
  if (!backups.isTaken(set)) return () => undefined;
  run.onWaitingForTurn?.(`Waiting for the backup of ${labelOf(set)} that is under way. This one follows it.`);
  const earlier = backups.of(set).at(-1);
  return earlier?.changes.listen(() => run.onProgress?.(earlier.shown)) ?? (() => undefined);
}

/**
 * Runs one backup once no other of the same sources is running, and records any trouble for `status`. It returns before
 * slow holders have their shards.
 */
export function runBackup(node: BackupNode, sources: Sources | StreamSource, run: RunOptions): Promise<BackupResult> {
  const { state, env } = node;
  const set = setOf(sources);
  const label = labelOf(set);
  const note = (trouble: string | undefined, failed = false): Promise<void> =>
    state.updateBestEffort((file) => {
      // A named job's trouble is in its history instead, so that it stops showing when the job is removed.
      if ('job' in sources && sources.job) return;
      if (trouble) file.backupTrouble[label] = trouble;
      else delete file.backupTrouble[label];
      const others = file.failedBackups?.filter((each) => each !== label);
      file.failedBackups = failed ? [...(others ?? []), label] : others;
    });
  const optionsOf = async (): Promise<BackupOptions> => ({
    ...run,
    selection: selectionOf(node, run.selection),
    ownFolders: await ownFoldersOf(node),
    recoveredSeq: state.value.recoveredSeq,
    recoveredUnfinished: state.value.recoveredUnfinished,
    onWatchable: 'watched' in sources && !run.dryRun ? node.backups.onWatchable : undefined,
    onProgress: undefined,
    // A link that `dibs remove` takes out during the scan counts too, so this is asked only afterwards.
    isDropped: (path) =>
      'watched' in sources && !!state.value.removedLinks?.some((name) => path === joinRaw(WATCHED, name)),
  });
  const dryRun = async (): Promise<BackupResult> => {
    await node.loadCatalog(run);
    const onProgress: BackupOptions['onProgress'] = ({ readBytes, toReadBytes }) =>
      run.onProgress?.({ label: 'Reading', done: readBytes, total: toReadBytes || undefined });
    return backUp(node.repository, sources, { ...(await optionsOf()), onProgress });
  };
  if (run.dryRun) return dryRun();

  const stopFollowing = followEarlier(node, set, run);
  const inTurn = async (): Promise<BackupResult> => {
    stopFollowing();
    const removedLinks = 'watched' in sources ? (state.value.removedLinks ?? []) : [];
    const options = await optionsOf();
    await node.prepareToWrite(run);
    const { grid } = node;
    grid.checkHasHolders();
    const { catalog } = node.repository;
    const resumes = catalog.uncatalogued().length > 0 || !!unfinishedBackupOf(catalog, set);
    const shortfallsBefore = grid.maintenance.shortfalls;
    try {
      // This write tests the cache. If the cache cannot be written, the backup fails before anything is sent. If it
      // could not be written earlier and now can, this reopens it.
      await grid.saveHolderRecords();
      const result = await whileRunning(node, sources, options, run);
      // Repair skips a pack that lacks shards while no snapshot needs it. The new snapshot may need such a pack, so
      // repair must look again.
      if (resumes || grid.maintenance.shortfalls > shortfallsBefore) grid.maintenance.noteShortfall();
      await note(troubleOf(label, result));
      if (result.snapshot) {
        result.notices.push(...noticeOfDatedName(result.snapshot, catalog.snapshots));
        await forgetSourcesIn(result.snapshot, result.problems, node, run.signal);
      }
      await state.updateBestEffort((file) => {
        keepNotices(file, label, result, env.clock.now());
        file.removedLinks = file.removedLinks?.filter((name) => !removedLinks.includes(name));
      });
      if (result.pinned) await state.updateBestEffort((file) => void (file.alarm = result.pinned));
      if (!result.unchanged)
        env.log.info(
          { snapshot: result.snapshot?.id, files: result.files, newBytes: result.newBytes },
          'Made a snapshot',
        );
      return result;
    } catch (error) {
      // A mistyped path is told to the one who typed it, and is not worth a lasting warning.
      const isPassing = [Interrupted, Paused, NothingToRead].some((kind) => error instanceof kind);
      if (!isPassing && !node.grid.conflict)
        await note(`The backup of ${label} failed at ${formatDate(env.clock.now())}. ${messageOf(error)}`, true);
      throw error;
    }
  };
  return node.backups.inTurn(set, run.signal, inTurn).finally(stopFollowing);
}
