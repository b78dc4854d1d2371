import { groupBy } from '../base/collections.js';
import { deviceOf } from '../peer/store/folder-medium.js';
import type { Member } from './roster.js';

/**
 * How many holders can be lost before fewer than `needed` of these are left. Below zero if they are too few already.
 * Folders on one device fail together, so they count as one holder, and the worst case takes the fullest device first.
 * @param stored How many of them have a shard, if not all have. It may be any of them.
 */
export function marginByDevice(holders: readonly Member[], needed: number, stored = holders.length): number {
  const devices = groupBy(holders, ({ id, record }) => (record.medium === undefined ? id : deviceOf(record.medium)));
  let spare = stored - needed;
  if (spare < 0 || devices.size === holders.length) return spare;
  let margin = 0;
  for (const size of [...devices.values()].map(({ length }) => length).sort((a, b) => b - a)) {
    if (size > spare) break;
    spare -= size;
    margin++;
  }
  return margin;
}
