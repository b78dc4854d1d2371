import { inSlices } from '../../base/concurrency.js';
import type { HolderId, LayoutId } from '../../base/ids.js';
import { shardBytesOf } from '../../erasure/shard.js';
import type { LayoutView } from '../../grid/grid.js';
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
export async function countDelivered(
  { grid, repository }: NodeWith<'grid' | 'repository'>,
  leaving: HolderId,
): Promise<() => Promise<Delivered>> {
  const packs = new Set(repository.catalog.needed());
  const seats = grid.view.holders.map(({ id }) => id);
  /** The layout's live copies, each as a short text. */
  const copiesOf = ({ pack, isToBeDeleted, copies }: LayoutView): string[] =>
    (packs.has(pack) && !isToBeDeleted ? copies : [])
      .filter(({ state, holder }) => state === 'live' && holder !== leaving)
      .map(({ holder, index }) => `${index}:${seats.indexOf(holder)}`);
  const before = new Map<LayoutId, string>();
  let bytesBefore = 0;
  for await (const layouts of inSlices(grid.view.layouts())) {
    for (const layout of layouts) {
      const copies = copiesOf(layout);
      before.set(layout.id, copies.join());
      bytesBefore += copies.length * shardBytesOf(layout);
    }
  }
  return async () => {
    let [sentBytes, keptBytes] = [0, 0];
    for await (const layouts of inSlices(grid.view.layouts())) {
      for (const layout of layouts) {
        const earlier = before.get(layout.id)?.split(',') ?? [];
        for (const copy of copiesOf(layout)) {
          if (earlier.includes(copy)) keptBytes += shardBytesOf(layout);
          else sentBytes += shardBytesOf(layout);
        }
      }
    }
    return { sentBytes, replacedBytes: Math.min(sentBytes, bytesBefore - keptBytes) };
  };
}
