import { type SourceSet, sourceSetOf } from '../format/snapshot.js';
import { PackingSink } from '../repository/chunk-sink.js';
import type { Repository } from '../repository/repository.js';
import { Checkpoints } from './checkpoints.js';

/**
 * Brings the checkpoint of a backup that is not running up to its draft. That is for when the outbox has been sent after
 * the backup was stopped. It reads no file. The caller has the source set's turn.
 */
export async function makeLateCheckpoint(repository: Repository, set: SourceSet, signal: AbortSignal): Promise<void> {
  const previous = repository.catalog.snapshots.findLast((each) => sourceSetOf(each) === sourceSetOf(set));
  const put = { signal, lane: repository.store.openLane() };
  const sink = new PackingSink(repository, put);
  const checkpoints = new Checkpoints({ repository, set, previous, sink, put, request: { full: false } });
  try {
    await repository.holding({ snapshot: previous, packs: sink.packs }, async () => {
      await checkpoints.resume(signal, () => undefined);
      if (checkpoints.earlier) await checkpoints.publish();
    });
  } finally {
    await sink.abandon();
    put.lane.close();
  }
}
