import { DAY } from '../base/clock.js';
import { forEachAtOnce, yieldToEventLoop } from '../base/concurrency.js';
import type { HolderId, PackId } from '../base/ids.js';
import { type Lane, OutOfRoom, PackUnavailable } from '../base/pack-store.js';
import { shardBytesOf } from '../erasure/shard.js';
import type { Fetcher } from './fetch.js';
import type { Inventory } from './inventory.js';
import { GridLane } from './lane.js';
import { encode, placeShards, type UploadContext } from './place-shards.js';
import { bestLayout, planRepair, type Repair } from './plan-repair.js';
import { independentCopies } from './shard-map.js';
import { copiesToKeep } from './site-spread.js';

/**
 * An early repair makes shards for holders that are merely offline. The pack keeps the extra shards this long after
 * those holders return, or each of their absences would cost another repair.
 */
const KEEP_SURPLUS_MS = 30 * DAY;
const PACKS_AT_ONCE = 2;

export interface RepairResult {
  refilled: number;
  recoded: number;
  sentBytes: number;
  /** Packs that need repair and could not get it now. */
  deferred: number;
}

export interface RepairOptions {
  signal: AbortSignal;
  /** The user asked: do not wait for holders that are offline. */
  onDemand: boolean;
  onProgress?: (done: number, total: number) => void;
}

/** Fetches the pack, codes it, and places the shards that the plan asks for. Adds the outcome to `result`. */
async function carryOut(
  upload: UploadContext,
  fetcher: Fetcher,
  repair: Repair,
  result: RepairResult,
  { signal, lane }: { signal: AbortSignal; lane: Lane },
): Promise<void> {
  const { inventory } = upload;
  const sealed = await fetcher.get(repair.pack, { signal });
  lane.include(repair.pack);
  const { k, m } = repair.action === 'refill' ? repair.placement : repair.code;
  const replacement = repair.action === 'refill' || !repair.isUpgrade;
  const coded = await encode(inventory, repair.pack, sealed, { k, m }, replacement);
  const { placement } = coded;
  // The same pack and code always give the same layout, so holders may have shards of a recode's layout already.
  const held = independentCopies(placement, inventory.roster.stays).map(({ index }) => index);
  const indexes =
    repair.action === 'refill' ? repair.indexes : [...Array(k + m).keys()].filter((index) => !held.includes(index));
  if (repair.isEarly)
    inventory.map.change(placement, { keepSurplusUntil: inventory.env.clock.now() + KEEP_SURPLUS_MS });
  const isPlaced = await placeShards(upload, coded, indexes, { signal });
  if (isPlaced) {
    result[repair.action === 'refill' ? 'refilled' : 'recoded']++;
    result.sentBytes += indexes.length * shardBytesOf(placement);
  } else {
    result.deferred++;
  }
}

/**
 * Once a pack has a complete layout at holders that stay, marks what it no longer needs for deletion: its other
 * layouts, and the extra copies of this one. Couriers do the deleting.
 */
async function trim(inventory: Inventory, pack: PackId): Promise<void> {
  const { map, roster, outbox, inbox, env } = inventory;
  // A holder that has never listed its shards may have ones that make another layout the best, so nothing goes yet.
  if (roster.members.some(({ id, record }) => !record.reconciled && roster.counts(id))) return;
  const best = bestLayout(inventory, pack);
  if (!best || !inventory.isComplete(best, roster.stays)) return;
  const layouts = map.ofPack(pack);
  const keepsSurplus = layouts.some(({ keepSurplusUntil = 0 }) => keepSurplusUntil > env.clock.now());
  const isOnline = (id: HolderId): boolean => roster.stays(id) && !!roster.get(id)?.holder;
  const isCompleteOnline = inventory.isComplete(best, isOnline);
  // Where a shard is at two holders, keep the copies that are online if those alone complete the layout.
  const kept = copiesToKeep(roster, best, independentCopies(best, isCompleteOnline ? isOnline : roster.stays));

  // Another layout goes if it can lose no more holders than the best, and no site that the best cannot. One that is
  // still being sent may yet become the best, so it stays. After an early repair all of them stay, except those that have
  // a copy at a retiring holder.
  for (const placement of layouts) {
    const isRedundant = placement !== best && inventory.isAsSafeAs(best, placement);
    const isBeingSent =
      inventory.inFlight.has(placement.id) ||
      (outbox.indexesOf(placement.id).length > 0 && inventory.takersOf(placement).length > 0);
    const usesRetiringHolder = placement.copies.some(({ holder }) => roster.get(holder)?.retiring);
    if (isRedundant && !isBeingSent && !inventory.placing.has(placement) && (!keepsSurplus || usesRetiringHolder))
      await inventory.markForDeletion([placement], 0);
  }

  // A copy at a former peer is forgotten. An extra copy that is bad, or at a retiring holder, is surplus at once. Any
  // other extra copy stays after an early repair, and while a kept copy is offline, as it may be the only readable one.
  for (const copy of best.copies) {
    const member = roster.get(copy.holder);
    if (!member) map.setCopy(best, copy.holder, copy.index, undefined);
    if (!member || kept.includes(copy) || copy.state === 'surplus' || copy.state === 'deleted') continue;
    if (member.retiring || copy.state === 'bad' || (isCompleteOnline && !keepsSurplus))
      map.setCopy(best, copy.holder, copy.index, 'surplus');
  }

  // Every shard can be fetched from a holder now, so this machine need not keep any, unless it is bound for another site.
  if (isCompleteOnline && !inventory.canRelieveSite(best)) {
    await outbox.remove(best.id);
    await inbox.remove(best.id);
  }
}

/** Rebuilds missing shards from k others, weakest packs first, and recodes packs for the holders there are now. */
export async function repairPacks(
  upload: UploadContext,
  fetcher: Fetcher,
  { signal, onDemand, onProgress }: RepairOptions,
): Promise<RepairResult> {
  const { inventory } = upload;
  const plan = (pack: PackId): Repair | undefined => {
    const kind = inventory.needs.kindOf(pack);
    return kind && planRepair(inventory, pack, kind, onDemand);
  };
  const repairs: Repair[] = [];
  for (const [position, pack] of [...inventory.needs.needed()].entries()) {
    if (position % 200 === 199) await yieldToEventLoop();
    signal.throwIfAborted();
    const repair = plan(pack);
    if (repair) repairs.push(repair);
    else await trim(inventory, pack);
  }
  // The lowest margin goes first, and upgrades follow every real repair.
  const rank = (repair: Repair): number => repair.margin + (repair.action === 'recode' && repair.isUpgrade ? 100 : 0);
  repairs.sort((a, b) => rank(a) - rank(b));

  const result: RepairResult = { refilled: 0, recoded: 0, sentBytes: 0, deferred: 0 };
  let done = 0;
  const lane = new GridLane(upload);
  await forEachAtOnce(repairs, PACKS_AT_ONCE, async ({ pack }) => {
    // Holders may have come or gone while earlier packs were repaired, so the plan is made again.
    const repair = plan(pack);
    const outboxIsHalfFull = repair && inventory.outbox.usedBytes > inventory.settings().outboxBytes / 2;
    const hasOnlyOfflineTakers =
      repair?.action === 'refill' && !inventory.takersOf(repair.placement).some(({ holder }) => holder);
    try {
      // Such a refill would only wait in the outbox, and take the room that new backups need.
      if (outboxIsHalfFull && hasOnlyOfflineTakers) result.deferred++;
      else if (repair) await carryOut(upload, fetcher, repair, result, { signal, lane });
    } catch (error) {
      if (!(error instanceof PackUnavailable || error instanceof OutOfRoom)) throw error;
      result.deferred++;
    }
    await trim(inventory, pack);
    done++;
    onProgress?.(done, repairs.length);
  }).finally(() => lane.close());
  await inventory.map.save(true);
  inventory.announceWork();
  return result;
}
