import { DAY } from '../base/clock.js';
import { ensure } from '../base/collections.js';
import { forEachAtOnce, inSlices, yieldToEventLoop } from '../base/concurrency.js';
import type { PackId } from '../base/ids.js';
import { type Lane, OutOfRoom, PackUnavailable } from '../base/pack-store.js';
import { shardBytesOf } from '../erasure/shard.js';
import type { Fetcher } from './fetch.js';
import type { Inventory } from './inventory.js';
import { GridLane } from './lane.js';
import { encode, placeShards, type UploadContext } from './place-shards.js';
import { planRepair, type Repair } from './plan-repair.js';
import { independentCopies } from './placement.js';
import { hasSpareShards, trim } from './trim.js';

/**
 * An early repair makes shards for holders that are merely offline. The pack keeps the extra shards this long after
 * those holders return, or each of their absences would cost another repair.
 */
const KEEP_SURPLUS_MS = 30 * DAY;
const PACKS_AT_ONCE = 2;
const PACKS_IN_SLICE = 500;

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
 * The packs that need repair, the most urgent first. The others are trimmed. Packs that are stored alike need the same, so
 * only one of them is planned for.
 */
async function findRepairs(
  inventory: Inventory,
  plan: (pack: PackId) => Repair | undefined,
  signal: AbortSignal,
): Promise<PackId[]> {
  const { map, needs } = inventory;
  const examine = (pack: PackId): { rank: number | undefined; mayTrim: boolean } => {
    const repair = plan(pack);
    // The lowest margin goes first, and upgrades follow every real repair.
    const rank = repair && repair.margin + (repair.action === 'recode' && repair.isUpgrade ? 100 : 0);
    return { rank, mayTrim: hasSpareShards(inventory, pack) };
  };
  const byLikeness = new Map<string, ReturnType<typeof examine>>();
  const byRank = new Map<number, PackId[]>();
  for await (const packs of inSlices(needs.needed(), PACKS_IN_SLICE)) {
    signal.throwIfAborted();
    const local = new Set(inventory.local().map(({ pack }) => pack));
    const toTrim: PackId[] = [];
    for (const pack of packs) {
      const isLocal = local.has(pack);
      const { rank, mayTrim } = isLocal ? examine(pack) : ensure(byLikeness, map.likenessOf(pack), () => examine(pack));
      if (rank !== undefined) ensure(byRank, rank, () => []).push(pack);
      else if (mayTrim || isLocal) toTrim.push(pack);
    }
    for (const pack of toTrim) await trim(inventory, pack, signal);
  }
  return [...byRank].sort(([a], [b]) => a - b).flatMap(([, packs]) => packs);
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
  const repairs = await findRepairs(inventory, plan, signal);
  const result: RepairResult = { refilled: 0, recoded: 0, sentBytes: 0, deferred: 0 };
  let done = 0;
  const lane = new GridLane(upload);
  await forEachAtOnce(repairs, PACKS_AT_ONCE, async (pack) => {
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
    await trim(inventory, pack, signal);
    done++;
    // A repair that has to be put off never waits, and there may be one for every pack.
    if (done % PACKS_IN_SLICE === 0) await yieldToEventLoop();
    onProgress?.(done, repairs.length);
  }).finally(() => lane.close());
  await inventory.map.save(true);
  inventory.announceWork();
  return result;
}
