import type { Snapshot, SourceSet } from '../../backup/format/snapshot.js';
import { commit } from '../../backup/repository/commit.js';
import type { Repository } from '../../backup/repository/repository.js';
import { unfinishedBackups } from '../../backup/repository/unfinished.js';
import { Cancelled } from '../../jobs/run-job.js';
import type { NodeWith } from '../../node/parts.js';
import { labelOf } from '../../node/running-backups.js';

/** Each unfinished backup by its checkpoint or, if none has reached the holders, by its draft. */
export function unfinishedAsSnapshots({ catalog }: Repository): Snapshot[] {
  return unfinishedBackups(catalog).map(({ checkpoint, draft }) => checkpoint ?? { ...draft!, isCheckpoint: true });
}

/** Gives up an unfinished backup, and stops it if it is running. The next prune frees its space. */
export async function dropUnfinished(
  { backups, repository, state }: NodeWith<'backups' | 'repository' | 'state'>,
  set: SourceSet,
  signal: AbortSignal,
): Promise<void> {
  const dropping = backups.inTurn(set, signal, async () => {
    await commit(repository, () => ({ dropCheckpointsOf: [set] }), { signal, replacement: true });
    await repository.catalog.drafts.drop(set);
    await state.update((file) => void delete file.backupTrouble[labelOf(set)]);
  });
  await Promise.all([dropping, backups.stop(backups.of(set), new Cancelled('The backup was dropped.'))]);
}
