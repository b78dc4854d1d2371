import { z } from 'zod';
import { decodeCached } from '../base/cached-records.js';
import type { HolderId, LayoutId, PackId } from '../base/ids.js';
import { countSchema, hexSchema } from '../base/records.js';

const copySchema = z.object({
  holder: z.string() as unknown as z.ZodType<HolderId>,
  index: countSchema,
  /**
   * `live`: acknowledged and not known to be lost. `bad`: it failed a check. `surplus`: to be deleted.
   * `deleted`: readable only until the holder's delete delay is over.
   */
  state: z.enum(['live', 'bad', 'surplus', 'deleted']),
});

const placementSchema = z.object({
  id: hexSchema<LayoutId>(32),
  pack: hexSchema<PackId>(64),
  packBytes: countSchema,
  k: countSchema,
  m: countSchema,
  copies: z.array(copySchema),
  /** When it was first seen at a holder. It is unset for a layout that this node made. */
  foundAt: z.number().optional(),
  /** It takes the place of something that is to be deleted, so it may use the room that holders keep for pruning. */
  replacement: z.boolean().optional(),
  /**
   * Set when the layout is marked for deletion: it may go once a head of this generation is safely published. This is a
   * generation and not a time. The name is stored in the cache, so it stays.
   */
  doomedAt: countSchema.optional(),
  /**
   * Set by an early repair, made for holders that may be back soon. Until this time the pack keeps the shards and
   * layouts that their return makes surplus, so that their next absence needs no second repair.
   */
  keepSurplusUntil: z.number().optional(),
});

/** One shard of a layout at one holder. `index` says which of the k + m shards it is. */
export type Copy = z.infer<typeof copySchema>;
/**
 * A `Layout` together with where its shards are, and what the owner means to do with them.
 *
 * A `Layout` is one coding of one pack: its k, its m and its id. Every shard's header states it, and it never changes.
 * A `Placement` is the owner's record of that layout, and changes as shards are sent, lost and deleted. Each layout has
 * one placement, under the same id. A pack has several layouts while it is being recoded.
 */
export type Placement = z.infer<typeof placementSchema>;

/** A copy with the placement that it belongs to, which is enough to name the shard to its holder. */
export interface PlacedCopy {
  placement: Placement;
  copy: Copy;
}

/**
 * The largest set of live copies in which no holder and no index appears twice. Margins count only these: two copies of
 * one index are one shard to the decoder, and two shards at one holder are lost together.
 * @param counts Which holders to take into account.
 */
export function independentCopies({ copies }: Placement, counts: (holder: HolderId) => boolean): Copy[] {
  const live = copies.filter(({ state, holder }) => state === 'live' && counts(holder));
  const firstOverlapping = (copy: Copy): Copy | undefined =>
    live.find(({ holder, index }) => holder === copy.holder || index === copy.index);
  if (live.every((copy) => firstOverlapping(copy) === copy)) return live;
  const byIndex = new Map<number, Copy>();
  // Some copies overlap, so find a maximum matching of holders to indexes by augmenting paths. A holder whose index is
  // taken gets it only if the holder that has it can move to another index of its own.
  const assignIndex = (holder: HolderId, tried: Set<number>): boolean =>
    live.some((copy) => {
      if (copy.holder !== holder || tried.has(copy.index)) return false;
      tried.add(copy.index);
      const assigned = byIndex.get(copy.index);
      if (assigned && !assignIndex(assigned.holder, tried)) return false;
      byIndex.set(copy.index, copy);
      return true;
    });
  for (const holder of new Set(live.map((copy) => copy.holder))) assignIndex(holder, new Set());
  return [...byIndex.values()];
}

/** The order of a placement's copies. With it, packs that are stored alike get the same answer to every question. */
export function compareCopies(a: Copy, b: Copy): number {
  return a.holder === b.holder ? a.index - b.index : a.holder < b.holder ? -1 : 1;
}

export function decodePlacement(bytes: Buffer): Placement {
  const placement = decodeCached(placementSchema, bytes);
  placement.copies.sort(compareCopies);
  return placement;
}
