import type { HolderId } from '../base/ids.js';
import { codeForSites } from './choose-code.js';
import type { Inventory } from './inventory.js';
import type { Publisher } from './publisher.js';
import type { Copy, PlacedCopy, Placement } from './shard-map.js';

// A layout is deleted in two steps. `Inventory.markForDeletion` records the intent. The functions here check it again
// each time before a courier tells its holder, because holders may have been lost since it was recorded.

/**
 * Whether the published head is at m + 1 holders, and so outlives as many losses as the data does. Until then a
 * recovery might find only an older root, which still needs what is to be deleted.
 */
function isSafelyPublished({ roster, settings }: Inventory, publisher: Publisher): boolean {
  const holders = roster.members.filter(({ id }) => roster.counts(id));
  const withHead = holders.filter(({ record }) => record.rootSeq >= (publisher.state.value.headSeq ?? Infinity));
  return withHead.length > 0 && withHead.length > codeForSites(holders, settings()).m;
}

/**
 * Whether the backup is safe without this layout: its pack is not needed, or has a complete, unmarked layout that can
 * lose as many holders, and the same sites. A mark alone proves nothing, as it may come from an old copy of the
 * database. An unmarked layout is compared with itself too, so it passes if it is complete: it then needs no shard
 * undeleted.
 */
function isDispensable(inventory: Inventory, placement: Placement): boolean {
  const isAsGood = (each: Placement): boolean => inventory.isComplete(each) && inventory.isAsSafeAs(each, placement);
  return !inventory.needs.kindOf(placement.pack) || inventory.map.ofPack(placement.pack).some(isAsGood);
}

/**
 * The marked layouts that may be deleted now. By the rule "new before old", all of this must hold:
 * - The head that the mark waits for is published, and the published head is at enough holders.
 * - The catalog is whole. Otherwise a needed pack could look unneeded.
 * - No replacement has shards in the outbox that a holder could still take. Until then the old shards are safer.
 * - The layout is dispensable.
 */
function deletableLayouts(inventory: Inventory, publisher: Publisher): Placement[] {
  const { generation } = publisher.state.value.head;
  const due = [...inventory.map.needingCleanUp()].filter(({ doomedAt = Infinity }) => doomedAt <= generation);
  if (due.length === 0 || !inventory.needs.isWhole || !isSafelyPublished(inventory, publisher)) return [];
  const isPendingReplacement = (each: Placement): boolean =>
    !!each.replacement &&
    each.doomedAt === undefined &&
    inventory.takersOf(each).length + (inventory.inFlight.get(each.id)?.size ?? 0) > 0;
  return inventory.queued().some(isPendingReplacement)
    ? []
    : due.filter((placement) => isDispensable(inventory, placement));
}

/**
 * What this holder may be told to delete now: its surplus copies of layouts that are complete without them, and all its
 * copies of deletable layouts.
 */
export function deletionsAt(inventory: Inventory, publisher: Publisher, holder: HolderId): PlacedCopy[] {
  const copiesOf = (placement: Placement, wanted: (copy: Copy) => boolean): PlacedCopy[] =>
    placement.copies.filter((copy) => copy.holder === holder && wanted(copy)).map((copy) => ({ placement, copy }));
  const surplus = [...inventory.map.needingCleanUp()]
    .filter(({ doomedAt }) => doomedAt === undefined)
    .flatMap((placement) => copiesOf(placement, ({ state }) => state === 'surplus' && inventory.isComplete(placement)));
  return [
    ...surplus,
    ...deletableLayouts(inventory, publisher).flatMap((placement) => copiesOf(placement, () => true)),
  ];
}

/**
 * The deleted or surplus shards at this holder that are needed after all. Either someone with a stolen key deleted
 * them, or the shards that replaced them have been lost since.
 */
export function undeletionsAt(inventory: Inventory, holder: HolderId): PlacedCopy[] {
  return [...inventory.map.needingCleanUp()].flatMap((placement) => {
    const { copies, doomedAt } = placement;
    const own = copies.filter(
      (copy) => copy.holder === holder && (copy.state === 'deleted' || copy.state === 'surplus'),
    );
    if (own.length === 0 || doomedAt !== undefined || isDispensable(inventory, placement)) return [];
    return own.map((copy) => ({ placement, copy }));
  });
}

/** Takes back intents that no longer hold, and clears what is left on this machine of layouts that are gone. */
export async function tidyLayouts(inventory: Inventory, publisher: Publisher): Promise<void> {
  const { map, outbox, inbox, roster } = inventory;
  // A marked layout of a needed pack is unmarked if the pack has no other, or if it is now stronger than the others.
  for (const placement of [...map.needingCleanUp()]) {
    if (placement.doomedAt === undefined || isDispensable(inventory, placement)) continue;
    const isStrongest = inventory.marginOfLayout(placement) > inventory.marginOf(placement.pack);
    if (isStrongest || map.ofPack(placement.pack).length === 0) map.change(placement, { doomedAt: undefined });
  }
  for (const placement of deletableLayouts(inventory, publisher)) {
    if (inventory.inFlight.has(placement.id) || inventory.placing.has(placement)) continue;
    // The record stays as long as a holder under contract has a copy, so that its courier can still delete that.
    if (!placement.copies.some(({ holder }) => roster.get(holder))) map.forget(placement);
    await outbox.remove(placement.id);
    await inbox.remove(placement.id);
  }
}
