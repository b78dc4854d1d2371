import { sum } from '../../base/collections.js';
import { inSlices } from '../../base/concurrency.js';
import type { PackId } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import type { PackSummary } from '../repository/pack-summaries.js';
import type { Repository } from '../repository/repository.js';
import type { Liveness } from './live-chunks.js';

/** Packs are repacked, emptiest first, until the dead bytes are at most this share of the live ones. */
const TOLERATED_WASTE = 0.05;
/** Of a full pack. */
const TINY_PACK_SHARE = 1 / 8;
const TINY_PACKS_TOLERATED = 4;

interface Candidate extends PackSummary {
  id: PackId;
  deadBytes: number;
}

/** A tiny data pack with many chunks may be full of data that compresses very well, and merging would gain nothing. */
const isTiny = ({ kind, bytes, chunks }: PackSummary): boolean =>
  bytes < LIMITS.fullPackBytes * TINY_PACK_SHARE && (chunks < 100 || kind === 'listing');

/**
 * The packs to delete or repack: those that are wholly dead, those that are at least half dead, as many more as it
 * takes to get below the tolerated waste, and tiny ones once they are numerous. A pack that has live chunks and that
 * the holders cannot rebuild is left alone. `leavesWaste` tells that such a pack, or a spared one, has dead chunks.
 */
export async function choosePacksToPrune(
  { catalog, store }: Repository,
  live: Liveness,
  isSpared: (pack: PackId) => boolean,
): Promise<{ packs: PackId[]; leavesWaste: boolean }> {
  const chosen = new Set<PackId>();
  const rewritable: Candidate[] = [];
  let liveBytes = 0;
  let leavesWaste = false;
  for await (const packs of inSlices(catalog.packs)) {
    for (const [id, summary] of packs) {
      if (!live.hasSeen(id)) continue;
      const deadBytes = live.deadBytes(id);
      if (isSpared(id)) {
        leavesWaste ||= deadBytes > 0;
        continue;
      }
      liveBytes += summary.bytes - deadBytes;
      if (deadBytes === summary.bytes) chosen.add(id);
      else if ((deadBytes > 0 || isTiny(summary)) && store.marginOf(id) >= 0)
        rewritable.push({ id, ...summary, deadBytes });
      else leavesWaste ||= deadBytes > 0;
    }
  }
  let waste = sum(rewritable, ({ deadBytes }) => deadBytes);
  for (const { id, bytes, deadBytes } of rewritable.toSorted((a, b) => b.deadBytes / b.bytes - a.deadBytes / a.bytes)) {
    if (waste <= liveBytes * TOLERATED_WASTE && deadBytes < bytes / 2) break;
    chosen.add(id);
    waste -= deadBytes;
  }
  for (const kind of ['data', 'listing']) {
    const tiny = rewritable.filter((pack) => pack.kind === kind && isTiny(pack));
    if (tiny.length > TINY_PACKS_TOLERATED) for (const { id } of tiny) chosen.add(id);
  }
  return { packs: [...chosen], leavesWaste };
}
