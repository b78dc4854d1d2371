import { groupBy } from '../base/collections.js';

// Folders on one device fail together, so `canLose` takes them for one holder. Each still gets a shard.

/** A holder, with a name for what it would fail together with. A node is a device of its own. */
export interface OnDevice {
  device: string;
}

/** How many of the holders each device has, the most first. */
export function deviceSizes(holders: readonly OnDevice[]): number[] {
  return [...groupBy(holders, ({ device }) => device).values()].map(({ length }) => length).sort((a, b) => b - a);
}

/**
 * How many devices can be lost before fewer than `needed` of these holders are left, if the fullest go first. Below zero
 * if they are too few already.
 * @param stored How many of them have a shard, if not all have. It may be any of them.
 */
export function marginByDevice(holders: readonly OnDevice[], needed: number, stored = holders.length): number {
  let spare = stored - needed;
  if (spare < 0) return spare;
  let margin = 0;
  for (const size of deviceSizes(holders)) {
    if (size > spare) break;
    spare -= size;
    margin++;
  }
  return margin;
}
