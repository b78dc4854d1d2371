import type { HolderId, PackId } from '../base/ids.js';
import { codeThatFits, marginOfCode } from './choose-code.js';
import { marginByDevice } from './devices.js';
import type { Inventory } from './inventory.js';
import type { Publisher } from './publisher.js';

/** How many holders the packs and the root could lose once one has left. Below zero if some could not be read. */
export interface MarginWithout {
  /** If it leaves at once, and before any repair. */
  removed: number;
  /** If its shards are first made again for the holders that stay, as far as their room allows. */
  retired: number;
}

export function marginWithout(inventory: Inventory, publisher: Publisher, leaving: HolderId): MarginWithout {
  const { roster, map, needs } = inventory;
  const isTrusted = (id: HolderId): boolean => id !== leaving && roster.isTrusted(id);
  const stays = (id: HolderId): boolean => id !== leaving && roster.stays(id);
  const staying = roster.members.filter(({ id }) => stays(id));
  const spaces = inventory.spacesOf(staying, true);

  const atOnce = (pack: PackId): number =>
    Math.max(...map.ofPack(pack).map((layout) => inventory.canLoseOf(layout, isTrusted)));
  // As in a repair, spare holders take the missing shards, or else the pack is coded anew.
  const afterRepair = (pack: PackId): number =>
    Math.max(
      ...map.ofPack(pack).flatMap((layout) => {
        const spare = inventory.takersOf(layout).filter(({ id }) => stays(id)).length;
        const code = codeThatFits(spaces, layout.packBytes, needs.kindOf(pack) ?? 'data', inventory.settings());
        const refilled = layout.k + Math.min(layout.m, inventory.marginOfLayout(layout, stays) + spare);
        return [marginByDevice(staying, layout.k, refilled), code ? marginOfCode(staying, code) : -1];
      }),
    );

  // A recovery needs one copy of the root too.
  const { snapshotRootSeq } = publisher.state.value;
  const withRoot = roster.members.filter(({ id, record }) => isTrusted(id) && record.rootSeq >= snapshotRootSeq);
  const margin = { removed: marginByDevice(withRoot, 1), retired: marginByDevice(staying, 1) };
  // Of packs that are stored alike, the largest has the least choice of holders.
  const queued = inventory.unfinished().flatMap(({ pack }) => (needs.kindOf(pack) ? pack : []));
  for (const pack of [...queued, ...map.neededGroups().map((group) => group.largest())]) {
    // A pack that is lost already has no margin to lose.
    if (!inventory.isUsable(pack)) continue;
    margin.removed = Math.min(margin.removed, atOnce(pack));
    margin.retired = Math.min(margin.retired, afterRepair(pack));
  }
  return margin;
}
