import type { HolderId, PackId } from '../base/ids.js';
import { Unreachable } from '../peer/holder.js';
import { challengeEach } from './challenge.js';
import { copiesToKeep } from './copies-to-keep.js';
import type { Inventory } from './inventory.js';
import { type Copy, independentCopies, type Placement } from './placement.js';
import { bestLayout } from './plan-repair.js';

/** What a pack that has a complete layout can do without. */
interface Surplus {
  best: Placement;
  /** The copies of `best` that stay. */
  kept: Copy[];
  layouts: Placement[];
  /** Extra copies of `best`. */
  copies: Copy[];
  /** Every shard can be fetched from a holder now. */
  isCompleteOnline: boolean;
}

function surplusOf(inventory: Inventory, pack: PackId): Surplus | undefined {
  const { map, roster, outbox, env } = inventory;
  // A holder that has never listed its shards may have ones that make another layout the best, so nothing goes yet.
  if (roster.members.some(({ id, record }) => !record.reconciled && roster.counts(id))) return undefined;
  const best = bestLayout(inventory, pack);
  if (!best || !inventory.isComplete(best, roster.stays)) return undefined;
  const all = map.ofPack(pack);
  const keepsSurplus = all.some(({ keepSurplusUntil = 0 }) => keepSurplusUntil > env.clock.now());
  const isOnline = (id: HolderId): boolean => roster.stays(id) && !!roster.get(id)?.holder;
  const isCompleteOnline = inventory.isComplete(best, isOnline);
  // Where a shard is at two holders, keep the copies that are online if those alone complete the layout.
  const kept = copiesToKeep(roster, best, independentCopies(best, isCompleteOnline ? isOnline : roster.stays));

  // Another layout goes if it can lose no more holders than the best, and no site that the best cannot. One that is
  // still being sent may yet become the best, so it stays. After an early repair all of them stay, except those that have
  // a copy at a retiring holder.
  const layouts = all.filter((placement) => {
    const isRedundant = placement !== best && inventory.isAsSafeAs(best, placement);
    const isBeingSent =
      inventory.inFlight.has(placement.id) ||
      (outbox.indexesOf(placement.id).length > 0 && inventory.takersOf(placement).length > 0);
    const usesRetiringHolder = placement.copies.some(({ holder }) => roster.get(holder)?.retiring);
    return isRedundant && !isBeingSent && !inventory.placing.has(placement) && (!keepsSurplus || usesRetiringHolder);
  });

  // An extra copy that is bad, or at a retiring holder, is surplus at once. Any other extra copy stays after an early
  // repair, and while a kept copy is offline, as it may be the only readable one.
  const areKeptOnline = kept.every(({ holder }) => isOnline(holder));
  const copies = best.copies.filter((copy) => {
    const member = roster.get(copy.holder);
    if (!member || kept.includes(copy) || copy.state === 'surplus' || copy.state === 'deleted') return false;
    return member.retiring || copy.state === 'bad' || (areKeptOnline && !keepsSurplus);
  });
  return { best, kept, layouts, copies, isCompleteOnline };
}

/** Whether the pack has more than one complete layout needs. It is the same for all packs of a group. */
export function hasSpareShards({ map }: Inventory, pack: PackId): boolean {
  const layouts = map.ofPack(pack);
  return layouts.length > 1 || layouts.some(({ copies, k, m }) => copies.length > k + m);
}

/**
 * A list says nothing of rot, and a holder that was long away has not been audited. So before good shards are given up for
 * others, those are challenged, as far as their holders are online. Returns false if one did not answer.
 */
async function challengeKept(inventory: Inventory, { best, kept }: Surplus, signal: AbortSignal): Promise<boolean> {
  const answers = kept.map(async (copy) => {
    const member = inventory.roster.get(copy.holder);
    if (!member?.holder) return true;
    const proved = { passed: 0, failed: 0, bytes: 0 };
    try {
      await challengeEach(inventory, { member, holder: member.holder }, [{ placement: best, copy }], proved, signal);
      return proved.passed > 0;
    } catch (error) {
      if (error instanceof Unreachable) return false;
      throw error;
    }
  });
  return (await Promise.all(answers)).every(Boolean);
}

/**
 * Once a pack has a complete layout at holders that stay, marks what it no longer needs for deletion: its other
 * layouts, and the extra copies of this one. Couriers do the deleting.
 */
export async function trim(inventory: Inventory, pack: PackId, signal: AbortSignal): Promise<void> {
  const { map, roster, outbox, inbox } = inventory;
  let surplus = surplusOf(inventory, pack);
  if (surplus && (surplus.layouts.length > 0 || surplus.copies.some(({ state }) => state === 'live'))) {
    const { kept } = surplus;
    if (!(await challengeKept(inventory, surplus, signal))) return;
    surplus = surplusOf(inventory, pack);
    // Other shards are to stay than were challenged, so the next round decides.
    if (!surplus?.kept.every((copy) => kept.includes(copy))) return;
  }
  if (!surplus) return;
  const { best, layouts, copies, isCompleteOnline } = surplus;
  for (const { holder, index } of copies) map.setCopy(best, holder, index, 'surplus');
  // A copy at a former peer is forgotten.
  for (const { holder, index } of best.copies) if (!roster.get(holder)) map.setCopy(best, holder, index, undefined);
  if (layouts.length > 0) await inventory.markForDeletion(layouts, 0);

  // This machine need not keep a shard that a holder can give, unless it is bound for another site.
  if (isCompleteOnline && !inventory.canRelieveSite(best)) {
    await outbox.remove(best.id);
    await inbox.remove(best.id);
  }
}
