import type { HolderId } from '../base/ids.js';
import { codeFor } from './choose-code.js';
import type { Inventory } from './inventory.js';
import type { Publisher } from './publisher.js';
import type { Copy, Placement } from './shard-map.js';

export interface Target {
  placement: Placement;
  copy: Copy;
}

/** Whether the published head is at enough holders to outlive as many losses as the data does. */
function isSafelyPublished({ roster, settings }: Inventory, publisher: Publisher): boolean {
  const holders = roster.members.filter(({ id }) => roster.counts(id));
  const copies = holders.filter(({ record }) => record.rootSeq >= (publisher.state.value.headSeq ?? Infinity));
  return copies.length > 0 && copies.length > codeFor(holders.length, 'data', settings()).m;
}

/** The intent is checked against today's state, since it may come from an old copy of the database. */
function isDispensable(inventory: Inventory, placement: Placement): boolean {
  const isAsGood = (each: Placement): boolean =>
    inventory.isComplete(each) && each.m >= inventory.marginOfLayout(placement, inventory.roster.stays);
  return !inventory.needs.kindOf(placement.pack) || inventory.map.ofPack(placement.pack).some(isAsGood);
}

/** Layouts whose time has come: new before old. */
function deletableLayouts(inventory: Inventory, publisher: Publisher): Placement[] {
  const { generation } = publisher.state.value.head;
  const ripe = [...inventory.map.needingCleanUp()].filter(({ doomedAt = Infinity }) => doomedAt <= generation);
  if (ripe.length === 0 || !inventory.needs.isWhole || !isSafelyPublished(inventory, publisher)) return [];
  const isComing = (each: Placement): boolean =>
    !!each.replacement &&
    each.doomedAt === undefined &&
    inventory.takersOf(each).length + (inventory.inFlight.get(each.id)?.size ?? 0) > 0;
  return inventory.queued().some(isComing) ? [] : ripe.filter((placement) => isDispensable(inventory, placement));
}

/** What this holder may be told to delete now. */
export function deletionsAt(inventory: Inventory, publisher: Publisher, holder: HolderId): Target[] {
  const at = (placement: Placement, wanted: (copy: Copy) => boolean): Target[] =>
    placement.copies.filter((copy) => copy.holder === holder && wanted(copy)).map((copy) => ({ placement, copy }));
  const surplus = [...inventory.map.needingCleanUp()]
    .filter(({ doomedAt }) => doomedAt === undefined)
    .flatMap((placement) => at(placement, ({ state }) => state === 'surplus' && inventory.isComplete(placement)));
  return [...surplus, ...deletableLayouts(inventory, publisher).flatMap((placement) => at(placement, () => true))];
}

/** Shards at this holder that are needed after all: a thief deleted them, or their replacement was lost. */
export function undeletionsAt(inventory: Inventory, holder: HolderId): Target[] {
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
  for (const placement of [...map.needingCleanUp()]) {
    if (placement.doomedAt === undefined || isDispensable(inventory, placement)) continue;
    const revived = inventory.marginOfLayout(placement) > inventory.marginOf(placement.pack);
    if (revived || map.ofPack(placement.pack).length === 0) map.change(placement, { doomedAt: undefined });
  }
  for (const placement of deletableLayouts(inventory, publisher)) {
    if (inventory.inFlight.has(placement.id) || inventory.placing.has(placement)) continue;
    if (!placement.copies.some(({ holder }) => roster.get(holder))) map.forget(placement);
    await outbox.remove(placement.id);
    await inbox.remove(placement.id);
  }
}
