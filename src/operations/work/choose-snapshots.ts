import type { PathContext } from '../../backup/browse/path-patterns.js';
import type { Snapshot } from '../../backup/format/snapshot.js';
import { watchedFolderOf } from '../../config/folders.js';
import type { NodeWith } from '../../node/parts.js';
import { type Call, holderWaitOf } from '../call.js';
import type { Where } from '../params.js';

export const pathContextOf = (node: NodeWith<'paths' | 'settings'>, { cwd }: Where): PathContext => ({
  cwd,
  watchedFolder: watchedFolderOf(node),
});

/** Oldest first. */
export async function snapshotsOf(node: NodeWith<'loadCatalog' | 'repository'>, call: Call): Promise<Snapshot[]> {
  await node.loadCatalog(holderWaitOf(call));
  return node.repository.catalog.snapshots;
}
