import { sum } from '../base/collections.js';
import type { HolderId, PackId } from '../base/ids.js';
import { codeFor, codeForSites } from './choose-code.js';
import type { Inventory } from './inventory.js';
import { canSpread, isSpread } from './site-spread.js';

/** Whether every needed pack would survive the loss of any one site. */
function isAllSpread({ roster, map }: Inventory): boolean {
  return map.neededGroups().every(({ sample }) => map.ofPack(sample).some((layout) => isSpread(roster, layout)));
}

/**
 * How many bytes of packs a prune can write into the room that holders keep for pruning. The roomiest holders alone
 * may take more than all of them together, so each number of holders is tried, as long as its code keeps the margin.
 * A backup that survives the loss of any site must go on doing so.
 * @param margin That of the packs which are replaced. No more is asked than a new pack gets.
 */
export function replacementRoom(inventory: Inventory, margin: number): number {
  const { roster } = inventory;
  const settings = inventory.settings();
  const holders = inventory.spacesOf(roster.staying, true).sort((a, b) => b.roomBytes - a.roomBytes);
  const wanted = Math.min(margin, codeFor(holders.length, 'data', settings).m);
  const mustSpread = wanted > 0 && roster.couldCrowdSite(wanted) && isAllSpread(inventory);
  const fits = holders.map(({ roomBytes }, index) => {
    const roomiest = holders.slice(0, index + 1);
    const code = codeForSites(roomiest, settings);
    return code.m < wanted || (mustSpread && !canSpread(roomiest, code)) ? 0 : roomBytes * code.k;
  });
  return Math.max(0, ...fits);
}

/** What packs of this size come to once they are coded for the holders that there are now: in all, and at each. */
export function codedBytes({ roster, settings }: Inventory, packedBytes: number): { total: number; each: number } {
  const { k, m } = codeForSites(roster.staying, settings());
  const total = Math.ceil((packedBytes * (k + m)) / k);
  return { total, each: Math.ceil(total / Math.max(1, roster.staying.length)) };
}

/** Holders keep part of a quota for pruning, and a backup grows. Whoever asks a friend for room should ask only once. */
const ROOM_TO_ASK_FOR = 1.5;

/** How much more room to ask of these holders, if they alone cannot have enough shards of every needed pack. */
export function roomLacking(inventory: Inventory, ids: readonly HolderId[]): number {
  const { roster, map } = inventory;
  const isAmong = (id: HolderId): boolean => ids.includes(id) && roster.stays(id);
  const unstoredShare = (pack: PackId): number => {
    const shares = map.ofPack(pack).map((layout) => {
      const missing = Math.max(0, -inventory.marginOfLayout(layout, isAmong));
      const free = ids.filter((id) => !inventory.hasShardOf(layout, id)).length;
      // A holder takes one shard of a layout. With too few that have none yet, the whole pack is coded anew for them.
      return missing <= free ? missing / layout.k : 1;
    });
    return shares.length > 0 ? Math.min(...shares) : 0;
  };
  const roomBytes = sum(roster.members, (member) => (isAmong(member.id) ? inventory.reportedRoom(member, false) : 0));
  const neededBytes = sum(map.neededGroups(), ({ sample, bytes }) => Math.ceil(bytes * unstoredShare(sample)));
  return neededBytes > roomBytes ? Math.ceil(neededBytes * ROOM_TO_ASK_FOR) - roomBytes : 0;
}
