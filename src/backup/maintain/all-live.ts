import { DAY } from '../../base/clock.js';
import { isDue } from '../../base/dates.js';
import type { PackId } from '../../base/ids.js';
import type { Repository } from '../repository/repository.js';
import { unfinishedBackups } from '../repository/unfinished.js';
import type { Liveness } from './live-chunks.js';

/** A backup can leave a few chunks that its snapshot does not need, as of a file that changed while it was read. */
const MARK_EVERY_MS = 7 * DAY;

/** How the catalog stood when a prune had last marked it, and had left nothing to do. */
export interface LastMarking {
  time: number;
  /** Of the numbers that had been given out, how many were not those of a snapshot that is still there. */
  seqsWithoutSnapshot: number;
}

/** It grows when a snapshot is removed, when a checkpoint is made, and when packs are added outside a backup. */
const seqsWithoutSnapshot = ({ store, catalog }: Repository): number =>
  store.head.snapshotSeq - catalog.snapshots.length;

/** What to remember of a marking that starts now. Nothing while a backup is unfinished, since that may be dropped unseen. */
export function markingOf(repository: Repository): LastMarking | undefined {
  if (unfinishedBackups(repository.catalog).length > 0) return undefined;
  return { time: repository.env.clock.now(), seqsWithoutSnapshot: seqsWithoutSnapshot(repository) };
}

/**
 * Whether nothing has happened lately but that snapshots were added. A marking would then find nothing new to free. A pack
 * that the catalog does not name may go only after one, since that shows that no snapshot lacks a chunk.
 */
export async function hasOnlyGrown(repository: Repository, last: LastMarking | undefined): Promise<boolean> {
  const { store, catalog } = repository;
  const now = markingOf(repository);
  if (!last || last.seqsWithoutSnapshot !== now?.seqsWithoutSnapshot || isDue(last.time, MARK_EVERY_MS, now.time))
    return false;
  return !store.hasLostPacks && catalog.uncatalogued().length === 0 && (await store.removable()).length === 0;
}

/** Stands in for a marking, and takes every chunk for live. That can lose nothing, and tiny packs are still merged. */
export class AllLive implements Liveness {
  constructor(private readonly repository: Repository) {}

  add(): Promise<void> {
    return Promise.resolve();
  }

  hasSeen(pack: PackId): boolean {
    return !!this.repository.catalog.kindOf(pack);
  }

  /** It has not looked below any listing, so it vouches for none. */
  hasAny(): boolean {
    return false;
  }

  liveIn(pack: PackId): number[] {
    return [...Array(this.repository.catalog.packs.get(pack)!.chunks).keys()];
  }

  deadBytes(): number {
    return 0;
  }
}
