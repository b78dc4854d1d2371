import type { HolderId, PackId } from '../base/ids.js';
import { marginByDevice } from './devices.js';
import type { Inventory } from './inventory.js';
import type { Placement } from './placement.js';
import type { Publisher } from './publisher.js';
import type { Member } from './roster.js';

// How many of some holders can be lost with a recovery from the others still bringing back the newest stored snapshot.

function marginOfPack(inventory: Inventory, pack: PackId, holders: ReadonlySet<HolderId>): number {
  const layouts = inventory.map.everyLayoutOf(pack);
  return Math.max(-1, ...layouts.map((layout) => inventory.canLoseOf(layout, (id) => holders.has(id))));
}

/** The first root that is known not to lead to a pack which is no longer needed. Infinity if there is none yet. */
function firstRootWithout(layouts: readonly Placement[], publisher: Publisher): number {
  const { headSeq = Infinity, queue } = publisher.state.value;
  const ofNewestHead = queue.length > 0 ? Infinity : headSeq;
  // A mark has the generation of a head that does without the pack. A mark of 0 is only about the layout.
  const generation = Math.max(...layouts.map(({ doomedAt = Infinity }) => doomedAt)) || Infinity;
  return Math.min(ofNewestHead, publisher.firstRootFrom(generation));
}

/**
 * Lowers a margin for the holders that have the newest snapshot in an older head. That head leads to the packs that a
 * prune has replaced since, and those may be weaker than the new ones, since nothing repairs them. Which of the packs
 * that are no longer needed it leads to is not known, so all count, apart from those that were never stored, and those that
 * had been dropped by then.
 */
export function withOlderHeads(
  inventory: Inventory,
  publisher: Publisher,
  holders: readonly Member[],
  margin: number,
): number {
  const ids = new Set(holders.map(({ id }) => id));
  const wasStored = (layout: Placement): boolean => !!layout.doomedAt || inventory.marginOfLayout(layout) >= 0;
  for (const { kind, sample } of inventory.map.groups()) {
    const layouts = kind ? [] : inventory.map.everyLayoutOf(sample);
    if (!layouts.some(wasStored)) continue;
    const seq = firstRootWithout(layouts, publisher);
    const withNewerRoot = holders.filter(({ record }) => record.rootSeq >= seq);
    const rootMargin = marginByDevice(withNewerRoot, 1);
    if (margin > rootMargin) margin = Math.min(margin, Math.max(rootMargin, marginOfPack(inventory, sample, ids)));
  }
  return margin;
}

/** Below zero if these holders are too few already. A pack that all holders together cannot rebuild is left out. */
export function recoveryMargin(inventory: Inventory, publisher: Publisher, holders: readonly Member[]): number {
  const { head, snapshotRootSeq } = publisher.state.value;
  if (head.snapshotSeq === 0) return -1;
  const ids = new Set(holders.map(({ id }) => id));
  let margin = marginByDevice(
    holders.filter(({ record }) => record.rootSeq >= snapshotRootSeq),
    1,
  );
  for (const { sample: pack } of inventory.map.neededGroups()) {
    if (margin < 0) return margin;
    const own = marginOfPack(inventory, pack, ids);
    if (own < margin && inventory.marginOf(pack) >= 0) margin = own;
  }
  return withOlderHeads(inventory, publisher, holders, margin);
}
