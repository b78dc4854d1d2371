import { homedir } from 'node:os';
import type { Machine } from '../../backup/browse/tops.js';
import { PathFinder } from '../../backup/browse/typed-path.js';
import { isLatest, type Snapshot, type SnapshotQuery, sourceSetOf } from '../../backup/format/snapshot.js';
import type { Repository } from '../../backup/repository/repository.js';
import { formatDate } from '../../base/dates.js';
import { rawOf } from '../../base/raw-path.js';
import { watchedFolderOf } from '../../config/folders.js';
import { CatalogIncomplete } from '../../node/catalog-unavailable.js';
import type { NodeWith } from '../../node/parts.js';
import { filesOf } from '../../platform/file-calls.js';
import { type Call, holderWaitOf } from '../call.js';

/** What it takes to find a typed path in the snapshots. */
export type BrowsingNode = NodeWith<'env' | 'loadCatalog' | 'paths' | 'repository' | 'settings' | 'state'>;

export const machineOf = (node: NodeWith<'paths' | 'settings' | 'state'>): Machine => ({
  watchedFolder: rawOf(watchedFolderOf(node)),
  home: rawOf(homedir()),
  formerHomes: (node.state.value.formerHomes ?? []).map(rawOf),
  recoveredSeq: node.state.value.recoveredSeq ?? 0,
});

export function pathFinderOf(
  node: Omit<BrowsingNode, 'loadCatalog'>,
  cwd: string | undefined,
  signal: AbortSignal,
): PathFinder {
  const read = node.repository.listingReader(signal);
  return new PathFinder(machineOf(node), read, filesOf(node.env.workers), cwd === undefined ? undefined : rawOf(cwd));
}

/** Oldest first. */
export async function snapshotsOf(node: NodeWith<'loadCatalog' | 'repository'>, call: Call): Promise<Snapshot[]> {
  await node.loadCatalog(holderWaitOf(call));
  return node.repository.catalog.snapshots;
}

/**
 * The same for reading one snapshot. If that is named by its id, a catalog of which a part is out of reach, or lost, may do. A
 * checkpoint is among them if it is named, or if its source set has no snapshot. `latest` never means one otherwise.
 */
export async function snapshotsToRead(
  node: NodeWith<'loadCatalog' | 'repository'>,
  query: SnapshotQuery,
  call: Call,
): Promise<Snapshot[]> {
  const { repository } = node;
  const isNamed = ({ id }: Snapshot): boolean =>
    !isLatest(query) && id.startsWith(query.snapshot!.trim().toLowerCase());
  await snapshotsOf(node, call).catch((error: unknown) => {
    if (!(error instanceof CatalogIncomplete) || !repository.catalog.snapshots.some(isNamed)) throw error;
    call.notice(`${error.problem} This snapshot is in the part that has come.`);
  });
  const setsWithFiles = new Set(repository.catalog.snapshots.filter(({ files }) => files > 0).map(sourceSetOf));
  return withCheckpoints(repository).filter(
    (each) => !each.isCheckpoint || isNamed(each) || !setsWithFiles.has(sourceSetOf(each)),
  );
}

/** The snapshots together with the checkpoints, oldest first. */
export const withCheckpoints = ({ catalog }: Repository): Snapshot[] =>
  [...catalog.snapshots, ...catalog.checkpoints.values()].sort((a, b) => a.seq - b.seq);

export const checkpointNotice = ({ id, time }: Snapshot): string =>
  `${id.slice(0, 8)} is a checkpoint: the part of an unfinished backup that was stored by ${formatDate(time)}, laid over the snapshot before it.`;
