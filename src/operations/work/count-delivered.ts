import { sum } from '../../base/collections.js';
import type { HolderId } from '../../base/ids.js';
import { shardBytesOf } from '../../erasure/shard.js';
import type { NodeWith } from '../../node/parts.js';

export interface Delivered {
  /** The shards that the other holders have acknowledged. */
  sentBytes: number;
  /** How much of that only took the place of shards that they had, as when a pack is recoded for fewer holders. */
  replacedBytes: number;
}

/**
 * Starts to count what the other holders get of the packs that are needed now. What a round of repair reports would not
 * do: it includes shards that only reached the outbox, and lacks what the daemon's own rounds sent.
 * @returns A function that gives the count so far.
 */
export function countDelivered(
  { grid, repository }: NodeWith<'grid' | 'repository'>,
  leaving: HolderId,
): () => Delivered {
  const packs = new Set(repository.catalog.needed());
  const liveCopies = (): Map<string, number> =>
    new Map(
      grid.view
        .layouts()
        .filter(({ pack, isToBeDeleted }) => packs.has(pack) && !isToBeDeleted)
        .flatMap((layout) =>
          layout.copies
            .filter(({ state, holder }) => state === 'live' && holder !== leaving)
            .map(({ holder, index }) => [`${layout.id} ${index} ${holder}`, shardBytesOf(layout)] as const),
        ),
    );
  const bytesOnlyIn = (these: Map<string, number>, those: Map<string, number>): number =>
    sum(these, ([copy, bytes]) => (those.has(copy) ? 0 : bytes));
  const before = liveCopies();
  return () => {
    const now = liveCopies();
    const sentBytes = bytesOnlyIn(now, before);
    return { sentBytes, replacedBytes: Math.min(sentBytes, bytesOnlyIn(before, now)) };
  };
}
