import { codeFor } from './choose-code.js';
import type { Inventory } from './inventory.js';

/**
 * How many bytes of packs a prune can write into the room that holders keep for pruning. The roomiest holders alone
 * may take more than all of them together, so each number of holders is tried, as long as its code keeps the margin.
 */
export function replacementRoom(inventory: Inventory): number {
  const rooms = inventory.roster.staying.map((member) => inventory.roomOf(member, true)).sort((a, b) => b - a);
  const wanted = codeFor(rooms.length, 'data', inventory.settings()).m;
  const fits = rooms.map((room, index) => {
    const { k, m } = codeFor(index + 1, 'data', inventory.settings());
    return m < wanted ? 0 : room * k;
  });
  return Math.max(0, ...fits);
}

/** What packs of this size come to once they are coded for the holders that there are now: in all, and at each. */
export function codedBytes({ roster, settings }: Inventory, packedBytes: number): { total: number; each: number } {
  const holders = Math.max(1, roster.staying.length);
  const { k, m } = codeFor(holders, 'data', settings());
  const total = Math.ceil((packedBytes * (k + m)) / k);
  return { total, each: Math.ceil(total / holders) };
}
