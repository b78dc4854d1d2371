import { DAY } from '../base/clock.js';
import { breathe, forEachAtOnce } from '../base/concurrency.js';
import type { HolderId, PackId } from '../base/ids.js';
import { OutOfRoom, PackUnavailable } from '../base/pack-store.js';
import { shardBytesOf } from '../erasure/shard.js';
import type { Fetcher } from './fetch.js';
import type { Stock } from './inventory.js';
import { type Dispatch, encode, placeShards } from './place-shards.js';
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
  dispatch: Dispatch,
  fetcher: Fetcher,
  repair: Repair,
  result: RepairResult,
  signal: AbortSignal,
): Promise<void> {
  const { stock } = dispatch;
  const sealed = await fetcher.get(repair.pack, { signal });
  const { k, m } = repair.action === 'refill' ? repair.placement : repair.code;
  const coded = await encode(stock, repair.pack, sealed, { k, m }, repair.action === 'refill' || !repair.growing);
  const { placement } = coded;
  const held = independentCopies(placement, stock.roster.stays).map(({ index }) => index);
  const indexes =
    repair.action === 'refill' ? repair.indexes : [...Array(k + m).keys()].filter((index) => !held.includes(index));
  if (repair.hasty) stock.map.change(placement, { keepSurplusUntil: stock.env.clock.now() + KEEP_SURPLUS_MS });
  if (await placeShards(dispatch, coded, indexes, { signal })) {
    result[repair.action === 'refill' ? 'refilled' : 'recoded']++;
    result.sentBytes += indexes.length * shardBytesOf(placement);
  } else {
    result.deferred++;
  }
}

/** Once a pack has one complete layout, gives up its other layouts and the shards that it has twice. */
async function trim(stock: Stock, pack: PackId): Promise<void> {
  const { map, roster, outbox, inbox, env } = stock;
  // A holder that has never listed its shards may have what makes another layout the best.
  if (roster.members.some(({ id, record }) => !record.reconciled && roster.counts(id))) return;
  const best = bestLayout(stock, pack);
  if (!best || !stock.isComplete(best, roster.stays)) return;
  const layouts = map.ofPack(pack);
  const keepsSurplus = layouts.some(({ keepSurplusUntil = 0 }) => keepSurplusUntil > env.clock.now());
  const isOnline = (id: HolderId): boolean => roster.stays(id) && !!roster.get(id)?.holder;
  const allPresent = stock.isComplete(best, isOnline);
  const kept = independentCopies(best, allPresent ? isOnline : roster.stays);
  for (const placement of layouts) {
    const isWeaker = placement !== best && stock.marginOfLayout(placement, roster.stays) <= best.m;
    const isComing =
      stock.inFlight.has(placement.id) ||
      (outbox.indexesOf(placement.id).length > 0 && stock.takersOf(placement).length > 0);
    const retiring = placement.copies.some(({ holder }) => roster.get(holder)?.retiring);
    if (isWeaker && !isComing && !stock.placing.has(placement) && (!keepsSurplus || retiring))
      await stock.doom([placement], 0);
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
  dispatch: Dispatch,
  fetcher: Fetcher,
  { signal, now, onProgress }: RepairOptions,
): Promise<RepairResult> {
  const { stock } = dispatch;
  const plan = (pack: PackId): Repair | undefined => {
    const kind = stock.needs.kindOf(pack);
    return kind && planRepair(stock, pack, kind, now);
  };
  const repairs: Repair[] = [];
  for (const [position, pack] of [...stock.needs.needed()].entries()) {
    if (position % 200 === 199) await breathe();
    signal.throwIfAborted();
    const repair = plan(pack);
    if (repair) repairs.push(repair);
    else await trim(stock, pack);
  }
  const urgency = (repair: Repair): number => repair.margin + (repair.action === 'recode' && repair.growing ? 100 : 0);
  repairs.sort((a, b) => urgency(a) - urgency(b));

  const result: RepairResult = { refilled: 0, recoded: 0, sentBytes: 0, deferred: 0 };
  let done = 0;
  await forEachAtOnce(repairs, PACKS_AT_ONCE, async ({ pack }) => {
    const repair = plan(pack);
    const outboxIsFull = repair && stock.outbox.usedBytes > stock.settings().outboxBytes / 2;
    const waitsForAbsent =
      repair?.action === 'refill' && !stock.takersOf(repair.placement).some(({ holder }) => holder);
    try {
      if (outboxIsFull && waitsForAbsent) result.deferred++;
      else if (repair) await carryOut(dispatch, fetcher, repair, result, signal);
    } catch (error) {
      if (!(error instanceof PackUnavailable || error instanceof OutOfRoom)) throw error;
      result.deferred++;
    }
    await trim(stock, pack);
    onProgress?.(++done, repairs.length);
  });
  await stock.map.save(true);
  stock.announceWork();
  return result;
}
