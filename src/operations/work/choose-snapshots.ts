import { homedir } from 'node:os';
import type { Machine } from '../../backup/browse/tops.js';
import { PathFinder } from '../../backup/browse/typed-path.js';
import type { Snapshot } from '../../backup/format/snapshot.js';
import { rawOf } from '../../base/raw-path.js';
import { watchedFolderOf } from '../../config/folders.js';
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
