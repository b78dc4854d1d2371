import { firstOf } from '../base/collections.js';
import type { HolderId } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { foundIn } from './census.js';
import { codeForSites } from './choose-code.js';
import type { Inventory } from './inventory.js';
import type { Publisher } from './publisher.js';
import type { Copy, PlacedCopy, Placement } from './placement.js';

// A layout is deleted in two steps. `Inventory.markForDeletion` records the intent. The functions here check it again
// each time before a courier tells its holder, because holders may have been lost since it was recorded.

const LAYOUTS_AT_ONCE = 2000;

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
 * Returns a test for the marked layouts that may be deleted now. By the rule "new before old", all of this must hold:
 * - The head that the mark waits for is published, and the published head is at enough holders.
 * - The catalog is whole. Otherwise a needed pack could look unneeded.
 * - No replacement has shards in the outbox that a holder could still take. Until then the old shards are safer.
 * - The layout is dispensable.
 */
function deletableNow(inventory: Inventory, publisher: Publisher): (placement: Placement) => boolean {
  const { generation } = publisher.state.value.head;
  const isPendingReplacement = (each: Placement): boolean =>
    !!each.replacement &&
    each.doomedAt === undefined &&
    inventory.takersOf(each).length + (inventory.inFlight.get(each.id)?.size ?? 0) > 0;
  let mayDeleteAny: boolean | undefined;
  return (placement) => {
    if ((placement.doomedAt ?? Infinity) > generation) return false;
    mayDeleteAny ??=
      inventory.needs.isWhole &&
      isSafelyPublished(inventory, publisher) &&
      !inventory.queued().some(isPendingReplacement);
    return mayDeleteAny && isDispensable(inventory, placement);
  };
}

/** The first so many of what `find` gives for the layouts that are marked for deletion, or have a copy that is not live. */
function toCleanUp<T>({ map }: Inventory, count: number, find: (placement: Placement) => T[]): T[] {
  return firstOf(
    foundIn(map.groupsToCleanUp(), (pack) => map.everyLayoutOf(pack).flatMap(find)),
    count,
  );
}

const copiesOf = (placement: Placement, isWanted: (copy: Copy) => boolean): PlacedCopy[] =>
  placement.copies.filter(isWanted).map((copy) => ({ placement, copy }));

/**
 * What this holder may be told to delete in its next request: its surplus copies of layouts that are complete without them,
 * and all its copies of deletable layouts.
 */
export function deletionsAt(inventory: Inventory, publisher: Publisher, holder: HolderId): PlacedCopy[] {
  const isDeletable = deletableNow(inventory, publisher);
  return toCleanUp(inventory, LIMITS.namesInRequest, (placement) => {
    const own = copiesOf(placement, (copy) => copy.holder === holder);
    if (placement.doomedAt !== undefined) return own.length > 0 && isDeletable(placement) ? own : [];
    return own.filter(({ copy }) => copy.state === 'surplus' && inventory.isComplete(placement));
  });
}

/**
 * One request's worth of the deleted or surplus shards at this holder that are needed after all. Either someone with a
 * stolen key deleted them, or the shards that replaced them have been lost since.
 */
export function undeletionsAt(inventory: Inventory, holder: HolderId): PlacedCopy[] {
  return toCleanUp(inventory, LIMITS.namesInRequest, (placement) => {
    const own = copiesOf(
      placement,
      (copy) => copy.holder === holder && (copy.state === 'deleted' || copy.state === 'surplus'),
    );
    return own.length === 0 || placement.doomedAt !== undefined || isDispensable(inventory, placement) ? [] : own;
  });
}

/**
 * Takes back intents that no longer hold, and clears what is left on this machine of layouts that are gone. Returns whether
 * there is more of that to do.
 */
export async function tidyLayouts(inventory: Inventory, publisher: Publisher): Promise<boolean> {
  const { map, outbox, inbox, roster } = inventory;
  // A marked layout of a needed pack is unmarked if the pack has no other, or if it is now stronger than the others.
  const isWantedBack = (placement: Placement): boolean =>
    placement.doomedAt !== undefined &&
    !isDispensable(inventory, placement) &&
    (inventory.marginOfLayout(placement) > inventory.marginOf(placement.pack) ||
      map.ofPack(placement.pack).length === 0);
  const wantedBack = toCleanUp(inventory, LAYOUTS_AT_ONCE, (each) => (isWantedBack(each) ? [each] : []));
  // To unmark one layout may make another of the same pack dispensable.
  for (const placement of wantedBack) if (isWantedBack(placement)) map.change(placement, { doomedAt: undefined });

  const isDeletable = deletableNow(inventory, publisher);
  const isIdle = (placement: Placement): boolean =>
    !inventory.inFlight.has(placement.id) && !inventory.placing.has(placement);
  // The record stays as long as a holder under contract has a copy, so that its courier can still delete that.
  const isGone = (each: Placement): boolean =>
    !each.copies.some(({ holder }) => roster.get(holder)) && isDeletable(each);
  const local = inventory.local().filter((each) => isIdle(each) && isDeletable(each));
  const gone = toCleanUp(inventory, LAYOUTS_AT_ONCE, (each) => (isGone(each) ? [each] : [])).filter(isIdle);
  const isLocal = (placement: Placement): boolean => local.includes(placement);
  for (const placement of gone) if (!isLocal(placement)) map.forget(placement);
  for (const placement of local) {
    // A repair may have taken it back into use while the shards of the one before were being removed.
    if (placement.doomedAt === undefined || !isIdle(placement)) continue;
    if (isGone(placement)) map.forget(placement);
    await outbox.remove(placement.id);
    await inbox.remove(placement.id);
  }
  return Math.max(wantedBack.length, gone.length) > LAYOUTS_AT_ONCE / 2;
}
