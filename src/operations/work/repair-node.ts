import {
  isNamedJob,
  newestOfEachSet,
  sourceSetOf,
  sourcesOf,
  STDIN_JOB,
  WATCHED,
} from '../../backup/format/snapshot.js';
import { type Salvage, salvageCatalog } from '../../backup/maintain/salvage-catalog.js';
import { commit } from '../../backup/repository/commit.js';
import { syncCatalog } from '../../backup/repository/sync-catalog.js';
import { DibsError, Interrupted } from '../../base/errors.js';
import type { HolderWait } from '../../base/pack-store.js';
import { rawOf, textOf } from '../../base/raw-path.js';
import { listed } from '../../base/text.js';
import { watchedFolderOf } from '../../config/folders.js';
import type { RepairOptions, RepairResult } from '../../grid/grid.js';
import type { NodeWith } from '../../node/parts.js';
import { labelOf } from '../../node/running-backups.js';
import { assess } from '../../status/protection.js';
import { type BackupNode, runBackup } from './run-backup.js';

/** What a round of repair uses of the node. */
export type RepairingNode = NodeWith<'contracts' | 'grid' | 'held' | 'locks'>;

/** What was sent again from this machine. */
export interface Resent {
  /** The files that were read. Those that changed since the last backup are among them. */
  files: number;
  bytes: number;
  /** The size of the shards that were made. */
  sentBytes: number;
  /** Why a source could not be backed up again. */
  problems: string[];
}

/** Sends again what the holders have lost and this machine still has: the catalog, and files that are on disk. */
export async function resendLost(
  node: BackupNode & NodeWith<'config' | 'damage'>,
  signal: AbortSignal,
): Promise<Resent> {
  const { repository, grid } = node;
  const resent: Resent = { files: 0, bytes: 0, sentBytes: 0, problems: [] };
  const onShard = (bytes: number): number => (resent.sentBytes += bytes);
  const { protection, damage, catalogLost } = await assess(node);
  if (protection !== 'lost' || !grid.view.hasStayingHolder) return resent;
  if (catalogLost) await commit(repository, () => ({}), { signal, onShard });
  if (node.state.value.paused || node.pause.terms) return resent;
  const { snapshots } = repository.catalog;
  const damagedSets = new Set(snapshots.filter(({ id }) => damage.snapshots.includes(id)).map(sourceSetOf));
  // Backing up again may make a new latest snapshot, so it selects files just as the present one did.
  for (const snapshot of newestOfEachSet(snapshots).filter((each) => damagedSets.has(sourceSetOf(each)))) {
    const job = node.config.jobs.find(({ name }) => name === snapshot.job);
    const isNamed = isNamedJob(snapshot.job);
    // A backup that is running may take days, and repair must not stand still for that long.
    if (node.backups.of(snapshot).some(({ isLong, isCommitted }) => isLong && !isCommitted)) {
      resent.problems.push(`The backup of ${labelOf(snapshot)} is running. Repair again when it has ended.`);
      continue;
    }
    // A stream cannot be read again. A job with commands may have consistent files only between those commands, so it
    // is left to send them at its next run.
    if (
      snapshot.job === STDIN_JOB ||
      (isNamed && (job?.task !== 'backup' || job.before.length + job.streams.length + job.after.length > 0))
    )
      continue;
    const sources =
      snapshot.job === WATCHED
        ? { watched: rawOf(watchedFolderOf(node)) }
        : { paths: sourcesOf(snapshot), job: job?.name };
    const backup = await runBackup(node, sources, {
      signal,
      onShard,
      selection: snapshot.selection,
      compression: job?.compression,
      bandwidth: job?.bandwidth,
    }).catch((err: unknown) => {
      if (!(err instanceof DibsError) || err instanceof Interrupted) throw err;
      node.env.log.warn({ err }, 'Lost files could not be sent again');
      resent.problems.push(err.message);
    });
    resent.files += backup?.readFiles ?? 0;
    resent.bytes += backup?.readBytes ?? 0;
    const [problem] = backup?.problems ?? [];
    if (problem) resent.problems.push(`${textOf(problem.path)}: ${problem.reason}.`);
  }
  return resent;
}

/**
 * Goes on without the catalog packs that are lost. Undefined if none is.
 * @throws DibsError while a holder that may still have them has not answered.
 */
export async function acceptCatalogLoss(
  node: NodeWith<'goOnline' | 'grid' | 'repository'>,
  holderWait: HolderWait,
): Promise<Salvage | undefined> {
  const { grid, repository } = node;
  await node.goOnline();
  await grid.refresh(holderWait.signal);
  grid.checkIsWriter();
  const failures = await syncCatalog(repository, holderWait);
  if (repository.catalog.isWhole) return undefined;
  const absent = repository.catalog.missing.flatMap((pack) => grid.view.absentHoldersOf(pack));
  if (absent.length > 0) {
    throw new DibsError(
      `Nothing was given up, because ${listed([...new Set(absent)])} may still have the missing part of the catalog.\n` +
        'Bring them online, or drop those that are gone for good with: dibs peer remove NAME',
    );
  }
  // A pack that has enough shards is not lost. Something else kept it from being read, such as a newer format.
  if (repository.catalog.missing.some((pack) => grid.isUsable(pack))) throw failures[0]!;
  const salvage = await salvageCatalog(repository, grid.view.storedPacks(), holderWait.signal);
  await commit(repository, () => ({}), { signal: holderWait.signal, replacement: true });
  return salvage;
}

export async function endContract(node: NodeWith<'contracts' | 'grid' | 'held'>, id: string): Promise<void> {
  const peer = node.contracts.value.peers.find((each) => each.id === id);
  await node.contracts.update((draft) => void (draft.peers = draft.peers.filter((each) => each.id !== id)));
  if (peer?.kind === 'node') await node.held.drop(peer.id);
  node.grid.observe();
}

/** One round of repair. The contracts of retiring peers end once their shards have moved. */
export function repairNode(node: RepairingNode, options: RepairOptions): Promise<RepairResult> {
  const { grid } = node;
  return node.locks.repair.run(async () => {
    grid.checkMayWrite();
    const result = await grid.maintenance.repair(options);
    if (grid.view.holders.some(({ retiring }) => retiring)) {
      // A second round counts the shards that were slow to arrive. The last flush tells the retiring peer to delete its
      // shards before the contract ends.
      await grid.flush(options.signal);
      await grid.maintenance.repair(options);
      await grid.flush(options.signal, { awaitsDeletions: true });
      for (const id of grid.view.retiredHolders()) await endContract(node, id);
    }
    return result;
  }, options.signal);
}
