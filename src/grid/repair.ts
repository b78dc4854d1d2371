import { DAY } from '../base/clock.js';
import { forEachAtOnce, yieldToEventLoop } from '../base/concurrency.js';
import type { HolderId, PackId } from '../base/ids.js';
import { OutOfRoom, PackUnavailable } from '../base/pack-store.js';
import { shardBytesOf } from '../erasure/shard.js';
import type { Fetcher } from './fetch.js';
import type { Inventory } from './inventory.js';
import { encode, placeShards, type UploadContext } from './place-shards.js';
import { bestLayout, planRepair, type Repair } from './plan-repair.js';
import { independentCopies } from './shard-map.js';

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
  now: boolean;
  onProgress?: (done: number, total: number) => void;
}

async function carryOut(
  upload: UploadContext,
  fetcher: Fetcher,
  repair: Repair,
  result: RepairResult,
  signal: AbortSignal,
): Promise<void> {
  const { inventory } = upload;
  const sealed = await fetcher.get(repair.pack, { signal });
  const { k, m } = repair.action === 'refill' ? repair.placement : repair.code;
  const coded = await encode(inventory, repair.pack, sealed, { k, m }, repair.action === 'refill' || !repair.growing);
  const { placement } = coded;
  const held = independentCopies(placement, inventory.roster.stays).map(({ index }) => index);
  const indexes =
    repair.action === 'refill' ? repair.indexes : [...Array(k + m).keys()].filter((index) => !held.includes(index));
  if (repair.hasty) inventory.map.change(placement, { keepSurplusUntil: inventory.env.clock.now() + KEEP_SURPLUS_MS });
  if (await placeShards(upload, coded, indexes, { signal })) {
    result[repair.action === 'refill' ? 'refilled' : 'recoded']++;
    result.sentBytes += indexes.length * shardBytesOf(placement);
  } else {
    result.deferred++;
  }
}

/** Once a pack has one complete layout, gives up its other layouts and the shards that it has twice. */
async function trim(inventory: Inventory, pack: PackId): Promise<void> {
  const { map, roster, outbox, inbox, env } = inventory;
  // A holder that has never listed its shards may have what makes another layout the best.
  if (roster.members.some(({ id, record }) => !record.reconciled && roster.counts(id))) return;
  const best = bestLayout(inventory, pack);
  if (!best || !inventory.isComplete(best, roster.stays)) return;
  const layouts = map.ofPack(pack);
  const keepsSurplus = layouts.some(({ keepSurplusUntil = 0 }) => keepSurplusUntil > env.clock.now());
  const isOnline = (id: HolderId): boolean => roster.stays(id) && !!roster.get(id)?.holder;
  const allPresent = inventory.isComplete(best, isOnline);
  const kept = independentCopies(best, allPresent ? isOnline : roster.stays);
  for (const placement of layouts) {
    const isWeaker = placement !== best && inventory.marginOfLayout(placement, roster.stays) <= best.m;
    const isComing =
      inventory.inFlight.has(placement.id) ||
      (outbox.indexesOf(placement.id).length > 0 && inventory.takersOf(placement).length > 0);
    const retiring = placement.copies.some(({ holder }) => roster.get(holder)?.retiring);
    if (isWeaker && !isComing && !inventory.placing.has(placement) && (!keepsSurplus || retiring))
      await inventory.markForDeletion([placement], 0);
  }
  for (const copy of best.copies) {
    const member = roster.get(copy.holder);
    if (!member) map.setCopy(best, copy.holder, copy.index, undefined);
    if (!member || kept.includes(copy) || copy.state === 'surplus' || copy.state === 'deleted') continue;
    if (member.retiring || copy.state === 'bad' || (allPresent && !keepsSurplus))
      map.setCopy(best, copy.holder, copy.index, 'surplus');
  }
  for (const box of allPresent ? [outbox, inbox] : []) await box.remove(best.id);
}

/** Rebuilds missing shards from k others, weakest packs first, and recodes packs for the holders there are now. */
export async function repairPacks(
  upload: UploadContext,
  fetcher: Fetcher,
  { signal, now, onProgress }: RepairOptions,
): Promise<RepairResult> {
  const { inventory } = upload;
  const plan = (pack: PackId): Repair | undefined => {
    const kind = inventory.needs.kindOf(pack);
    return kind && planRepair(inventory, pack, kind, now);
  };
  const repairs: Repair[] = [];
  for (const [position, pack] of [...inventory.needs.needed()].entries()) {
    if (position % 200 === 199) await yieldToEventLoop();
    signal.throwIfAborted();
    const repair = plan(pack);
    if (repair) repairs.push(repair);
    else await trim(inventory, pack);
  }
  const urgency = (repair: Repair): number => repair.margin + (repair.action === 'recode' && repair.growing ? 100 : 0);
  repairs.sort((a, b) => urgency(a) - urgency(b));

  const result: RepairResult = { refilled: 0, recoded: 0, sentBytes: 0, deferred: 0 };
  let done = 0;
  await forEachAtOnce(repairs, PACKS_AT_ONCE, async ({ pack }) => {
    const repair = plan(pack);
    const outboxIsFull = repair && inventory.outbox.usedBytes > inventory.settings().outboxBytes / 2;
    const waitsForAbsent =
      repair?.action === 'refill' && !inventory.takersOf(repair.placement).some(({ holder }) => holder);
    try {
      if (outboxIsFull && waitsForAbsent) result.deferred++;
      else if (repair) await carryOut(upload, fetcher, repair, result, signal);
    } catch (error) {
      if (!(error instanceof PackUnavailable || error instanceof OutOfRoom)) throw error;
      result.deferred++;
    }
    await trim(inventory, pack);
    onProgress?.(++done, repairs.length);
  });
  await inventory.map.save(true);
  inventory.announceWork();
  return result;
}
