import { homedir } from 'node:os';
import type { Machine } from '../../backup/browse/tops.js';
import { PathFinder } from '../../backup/browse/typed-path.js';
import { isLatest, type Snapshot, type SnapshotQuery } from '../../backup/format/snapshot.js';
import { rawOf } from '../../base/raw-path.js';
import { watchedFolderOf } from '../../config/folders.js';
import { CatalogUnavailable } from '../../node/catalog-unavailable.js';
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

/** The same for reading one snapshot. If that is named by its id, a catalog of which a part is out of reach may do. */
export function snapshotsToRead(
  node: NodeWith<'loadCatalog' | 'repository'>,
  query: SnapshotQuery,
  call: Call,
): Promise<Snapshot[]> {
  return snapshotsOf(node, call).catch((error: unknown) => {
    const { snapshots } = node.repository.catalog;
    const isKnown = !isLatest(query) && snapshots.some(({ id }) => id.startsWith(query.snapshot!.trim().toLowerCase()));
    if (!(error instanceof CatalogUnavailable) || !isKnown) throw error;
    call.notice(`${error.problem} This snapshot is in the part that has come.`);
    return snapshots;
  });
}
