import { findDamage } from '../backup/browse/damage.js';
import type { Snapshot } from '../backup/format/snapshot.js';
import type { RestoreReport } from '../backup/restore/restore-report.js';
import type { PackId } from '../base/ids.js';
import { type JsonPath, jsonPath } from '../base/raw-path.js';
import type { NodeWith } from '../node/parts.js';

/**
 * The paths that no holder can bring back. While the restore still waits for a holder, none is named: the walk could
 * not tell a listing that is lost from one that is only out of reach.
 */
export async function goneForGood(
  { grid, repository }: NodeWith<'grid' | 'repository'>,
  snapshots: Snapshot[],
  { failedCount, needs }: RestoreReport,
  signal: AbortSignal,
): Promise<JsonPath[]> {
  if (failedCount === 0 || needs.length > 0) return [];
  const mayComeBack = (pack: PackId): boolean => grid.isUsable(pack) || grid.view.absentHoldersOf(pack).length > 0;
  return (await findDamage(repository, snapshots, mayComeBack, signal)).paths.map(jsonPath);
}
