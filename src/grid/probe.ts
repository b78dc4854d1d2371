import type { HolderId, PackId } from '../base/ids.js';
import { Refusal, Unreachable } from '../peer/holder.js';
import { fetchShard, markBad } from './fetch.js';
import type { Inventory } from './inventory.js';
import type { Placement } from './placement.js';

export interface ProbeResult {
  /** The shards that were fetched and found whole are enough to rebuild every pack. */
  recoverable: boolean;
  /** Shards that the packs should have, and that no holder delivered whole. */
  missingShards: number;
  holders: { name: string; whole: number; bad: number; unanswered: number }[];
}

export interface ProbeOptions {
  signal: AbortSignal;
  onProgress(done: number): void;
}

type Tallies = Map<HolderId, ProbeResult['holders'][number]>;

/** Returns how many different shards of the layout came back whole. */
async function probeLayout(
  inventory: Inventory,
  placement: Placement,
  tallies: Tallies,
  signal: AbortSignal,
): Promise<number> {
  const whole = new Set<number>();
  for (const copy of placement.copies.filter(({ state }) => state === 'live' || state === 'bad')) {
    const tally = tallies.get(copy.holder);
    const member = inventory.roster.get(copy.holder);
    if (!tally || !member) continue;
    const outcome = await fetchShard(inventory, placement, copy, signal).then(
      (bytes) => (bytes ? 'whole' : 'bad'),
      (error: unknown) => {
        if (error instanceof Unreachable) return 'unanswered' as const;
        if (!(error instanceof Refusal)) throw error;
        markBad(inventory, placement, member, copy);
        return 'bad' as const;
      },
    );
    tally[outcome]++;
    if (outcome === 'whole') whole.add(copy.index);
  }
  return whole.size;
}

/**
 * Fetches and checks every shard of some packs. A bad one counts against its holder.
 * @param packs Undefined stands for a pack that the catalog does not know, which cannot be recovered.
 */
export async function probePacks(
  inventory: Inventory,
  packs: readonly (PackId | undefined)[],
  options: ProbeOptions,
): Promise<ProbeResult> {
  const { map, roster } = inventory;
  const tallies: Tallies = new Map(
    roster.members.map(({ id, name }) => [id, { name, whole: 0, bad: 0, unanswered: 0 }]),
  );
  let recoverable = true;
  let missingShards = 0;
  for (const [done, pack] of packs.entries()) {
    options.onProgress(done);
    const layouts: { enough: boolean; missing: number }[] = [];
    for (const placement of pack ? map.ofPack(pack) : []) {
      const whole = await probeLayout(inventory, placement, tallies, options.signal);
      layouts.push({ enough: whole >= placement.k, missing: placement.k + placement.m - whole });
    }
    recoverable &&= layouts.some(({ enough }) => enough);
    missingShards += layouts.length > 0 ? Math.min(...layouts.map(({ missing }) => missing)) : 1;
  }
  await map.save(true);
  await roster.save();
  return { recoverable, missingShards, holders: [...tallies.values()] };
}
