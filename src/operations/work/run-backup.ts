import { WATCHED } from '../../backup/format/snapshot.js';
import { backUp, type BackupOptions, type BackupResult, NothingToRead } from '../../backup/scan/backup.js';
import type { Selection } from '../../backup/scan/selection.js';
import type { Sources } from '../../backup/scan/sources.js';
import type { StreamSource } from '../../backup/scan/stream-source.js';
import { formatDate } from '../../base/dates.js';
import { Interrupted, messageOf } from '../../base/errors.js';
import { HoldersFull, type HolderWait } from '../../base/pack-store.js';
import { joinRaw, textOf } from '../../base/raw-path.js';
import { listed, plural } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import type { Bandwidth } from '../../config/bandwidth.js';
import type { NodeWith } from '../../node/parts.js';
import { keepNotices, noticeOfDatedName } from './backup-notices.js';
import { forgetSourcesIn } from './former-sources.js';
import { ownFoldersOf } from './own-folders.js';

/** What a backup uses of the node. */
export type BackupNode = NodeWith<
  | 'closing'
  | 'contracts'
  | 'env'
  | 'grid'
  | 'identity'
  | 'loadCatalog'
  | 'locks'
  | 'paths'
  | 'prepareToWrite'
  | 'repository'
  | 'settings'
  | 'state'
  | 'uploadLimits'
>;

export type RunOptions = Omit<BackupOptions, 'selection' | 'ownFolders'> &
  HolderWait & { selection?: Partial<Selection>; bandwidth?: Bandwidth };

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
    dryRun: true,
    onProgress: undefined,
    changes: undefined,
  });
  // The estimate is rounded up, because a holder keeps part of every quota back for roots and pruning.
  const { total, each } = node.grid.view.codedBytes(packedBytes * 1.1 + 10_000);
  return new HoldersFull(
    `Every holder is full. This backup needs about ${formatSize(total)} more, ${formatSize(each)} at each holder.\n${advice}`,
  );
}

/**
 * Holds the node's uploads to a job's rate.
 * @returns What to call when the job has made its last shard. The limit stays until the holders that are online have it.
 */
function limitUploads(
  { uploadLimits, grid, env, closing }: NodeWith<'closing' | 'env' | 'grid' | 'uploadLimits'>,
  bandwidth: Bandwidth,
): () => void {
  const lift = uploadLimits.add(bandwidth);
  return () => {
    if (bandwidth(env.clock.now()) < Infinity) grid.flush(closing).then(lift, lift);
    else lift();
  };
}

function labelOf(sources: Sources | StreamSource): string {
  if ('watched' in sources) return 'the watched folder';
  return listed(('paths' in sources ? sources.paths : [sources.segments.join('/')]).map(textOf));
}

function troubleOf(label: string, { problemCount, problems: [first] }: BackupResult): string | undefined {
  if (!first) return undefined;
  return `The last backup of ${label} had trouble with ${plural(problemCount, 'path')}, such as ${textOf(first.path)}: ${first.reason}.`;
}

/**
 * Runs one backup once no other is running, and records any trouble for `status`. It returns before slow holders have
 * their shards.
 */
export function runBackup(node: BackupNode, sources: Sources | StreamSource, run: RunOptions): Promise<BackupResult> {
  const { state, env } = node;

  const label = labelOf(sources);
  const note = (trouble: string | undefined, failed = false): Promise<void> =>
    state.updateBestEffort((file) => {
      // A named job's trouble is in its history instead, so that it stops showing when the job is removed.
      if ('job' in sources && sources.job) return;
      if (trouble) file.backupTrouble[label] = trouble;
      else delete file.backupTrouble[label];
      const others = file.failedBackups?.filter((each) => each !== label);
      file.failedBackups = failed ? [...(others ?? []), label] : others;
    });
  return node.locks.backup.run(async () => {
    const removedLinks = 'watched' in sources ? (state.value.removedLinks ?? []) : [];
    const options: BackupOptions = {
      ...run,
      selection: selectionOf(node, run.selection),
      ownFolders: await ownFoldersOf(node),
      recoveredSeq: state.value.recoveredSeq,
      // A link that `dibs remove` takes out during the scan counts too, so this is asked only afterwards.
      isDropped: (path) =>
        'watched' in sources && !!state.value.removedLinks?.some((name) => path === joinRaw(WATCHED, name)),
    };
    if (options.dryRun) {
      await node.loadCatalog(run);
      return backUp(node.repository, sources, options);
    }
    await node.prepareToWrite(run);
    const { grid } = node;
    grid.checkHasHolders();
    const resumes = node.repository.catalog.uncatalogued().length > 0;
    const shortfallsBefore = grid.maintenance.shortfalls;
    const endLimit = run.bandwidth && limitUploads(node, run.bandwidth);
    try {
      // This write tests the cache. If the cache cannot be written, the backup fails before anything is sent. If it
      // could not be written earlier and now can, this reopens it.
      await grid.saveHolderRecords();
      const result = await backUp(node.repository, sources, options).catch(async (error: unknown) => {
        throw error instanceof HoldersFull ? await explainFull(node, sources, options) : error;
      });
      // Repair skips a pack that lacks shards while no snapshot needs it. The new snapshot may need such a pack, so
      // repair must look again.
      if (resumes || grid.maintenance.shortfalls > shortfallsBefore) grid.maintenance.noteShortfall();
      await note(troubleOf(label, result));
      if (result.snapshot) {
        result.notices.push(...noticeOfDatedName(result.snapshot, node.repository.catalog.snapshots));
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
      const lasting = !(error instanceof Interrupted) && !(error instanceof NothingToRead) && !node.grid.conflict;
      if (lasting)
        await note(`The backup of ${label} failed at ${formatDate(env.clock.now())}. ${messageOf(error)}`, true);
      throw error;
    } finally {
      endLimit?.();
    }
  }, run.signal);
}
