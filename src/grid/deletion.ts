import type { HolderId } from '../base/ids.js';
import { codeFor } from './choose-code.js';
import type { Stock } from './inventory.js';
import type { Publisher } from './publisher.js';
import type { Copy, Placement } from './shard-map.js';

export interface Target {
  placement: Placement;
  copy: Copy;
}

/** Whether the published head is at enough holders to outlive as many losses as the data does. */
function isSafelyPublished({ roster, settings }: Stock, publisher: Publisher): boolean {
  const holders = roster.members.filter(({ id }) => roster.counts(id));
  const copies = holders.filter(({ record }) => record.rootSeq >= (publisher.state.value.headSeq ?? Infinity));
  return copies.length > 0 && copies.length > codeFor(holders.length, 'data', settings()).m;
}

/** The intent is checked against today's state, since it may come from an old copy of the database. */
function isDispensable(stock: Stock, placement: Placement): boolean {
  const isAsGood = (each: Placement): boolean =>
    stock.isComplete(each) && each.m >= stock.marginOfLayout(placement, stock.roster.stays);
  return !stock.needs.kindOf(placement.pack) || stock.map.ofPack(placement.pack).some(isAsGood);
}

/** Layouts whose time has come: new before old. */
function ripeLayouts(stock: Stock, publisher: Publisher): Placement[] {
  const { generation } = publisher.state.value.head;
  const ripe = [...stock.map.unsettled()].filter(({ doomedAt = Infinity }) => doomedAt <= generation);
  if (ripe.length === 0 || !stock.needs.isWhole || !isSafelyPublished(stock, publisher)) return [];
  const isComing = (each: Placement): boolean =>
    !!each.replacement &&
    each.doomedAt === undefined &&
    stock.takersOf(each).length + (stock.inFlight.get(each.id)?.size ?? 0) > 0;
  return stock.queued().some(isComing) ? [] : ripe.filter((placement) => isDispensable(stock, placement));
}

/** What this holder may be told to delete now. */
export function deletionsAt(stock: Stock, publisher: Publisher, holder: HolderId): Target[] {
  const at = (placement: Placement, wanted: (copy: Copy) => boolean): Target[] =>
    placement.copies.filter((copy) => copy.holder === holder && wanted(copy)).map((copy) => ({ placement, copy }));
  const surplus = [...stock.map.unsettled()]
    .filter(({ doomedAt }) => doomedAt === undefined)
    .flatMap((placement) => at(placement, ({ state }) => state === 'surplus' && stock.isComplete(placement)));
  return [...surplus, ...ripeLayouts(stock, publisher).flatMap((placement) => at(placement, () => true))];
}

/** Shards at this holder that are needed after all: a thief deleted them, or their replacement was lost. */
export function undeletionsAt(stock: Stock, holder: HolderId): Target[] {
  return [...stock.map.unsettled()].flatMap((placement) => {
    const { copies, doomedAt } = placement;
    const own = copies.filter(
      (copy) => copy.holder === holder && (copy.state === 'deleted' || copy.state === 'surplus'),
    );
    if (own.length === 0 || doomedAt !== undefined || isDispensable(stock, placement)) return [];
    return own.map((copy) => ({ placement, copy }));
  });
}

/** Takes back intents that no longer hold, and clears what is left on this machine of layouts that are gone. */
export async function tidyLayouts(stock: Stock, publisher: Publisher): Promise<void> {
  const { map, outbox, inbox, roster } = stock;
  for (const placement of [...map.unsettled()]) {
    if (placement.doomedAt === undefined || isDispensable(stock, placement)) continue;
    const revived = stock.marginOfLayout(placement) > stock.marginOf(placement.pack);
    if (revived || map.ofPack(placement.pack).length === 0) map.change(placement, { doomedAt: undefined });
  }
  for (const placement of ripeLayouts(stock, publisher)) {
    if (stock.inFlight.has(placement.id) || stock.placing.has(placement)) continue;
    if (!placement.copies.some(({ holder }) => roster.get(holder))) map.forget(placement);
    await outbox.remove(placement.id);
    await inbox.remove(placement.id);
  }
}
