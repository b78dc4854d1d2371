import type { HolderId, PackId } from '../base/ids.js';
import { MAX_PARITY } from '../erasure/shard.js';
import { marginOfCode, usualCode } from './choose-code.js';
import { marginByDevice } from './devices.js';
import type { Inventory } from './inventory.js';
import type { Publisher } from './publisher.js';
import { withOlderHeads } from './recovery-margin.js';

/** The state of the needed packs and of the root, by what holders acknowledged and are not known to have lost. */
export interface Health {
  /** Packs that holders and outbox together cannot rebuild. */
  lost: PackId[];
  /** Packs that holders alone cannot rebuild yet. */
  waiting: number;
  /** The snapshots up to this number are in a published head, and no pack of those is lost or waiting. Else 0. */
  storedSnapshotSeq: number;
  /** Packs that can be rebuilt, but lack shards at trusted holders. */
  incomplete: number;
  /** The fewest trusted holders that any pack, not counting the lost, can lose. Below zero if they alone are too few. */
  packMargin: number;
  /** Holders that have a root with the newest snapshot. */
  rootCopies: number;
  /** Those of them that are trusted. */
  trustedRootCopies: number;
  /** The margin of the packs and the roots together, with the folders on one device taken for one holder. */
  deviceMargin: number;
  /** Holders that we have never compared lists with, and that may have what seems lost. */
  neverListed: string[];
}

export function healthOf(inventory: Inventory, publisher: Publisher): Health {
  const { roster } = inventory;
  const holders = roster.members.filter(({ id }) => roster.counts(id));
  const { head, queue, snapshotRootSeq } = publisher.state.value;
  const published = head.snapshotSeq === publisher.head.snapshotSeq;
  const withRoot = published ? holders.filter(({ record }) => record.rootSeq >= snapshotRootSeq) : [];
  const trusted = new Set(holders.map(({ id }) => id).filter(roster.isTrusted));
  const isTrusted = (id: HolderId): boolean => trusted.has(id);
  const trustedWithRoot = withRoot.filter(({ id }) => isTrusted(id));
  const sharesDevice = marginByDevice(holders, 1) < holders.length - 1;
  const health: Health = {
    lost: [],
    waiting: 0,
    storedSnapshotSeq: head.snapshotSeq,
    incomplete: 0,
    packMargin: Infinity,
    rootCopies: withRoot.length,
    trustedRootCopies: trustedWithRoot.length,
    deviceMargin: marginByDevice(trustedWithRoot, 1),
    neverListed: holders.filter(({ record }) => !record.reconciled).map(({ name }) => name),
  };
  if (sharesDevice) {
    // The packs may by luck have missed the folders that share a device. No code could keep that up through a prune.
    const strongest = usualCode(holders, holders.length, { ...inventory.settings(), redundantPieces: MAX_PARITY });
    health.deviceMargin = Math.min(health.deviceMargin, marginOfCode(holders, strongest));
  }
  const unpublished = new Set(queue.flatMap(({ brings }) => brings));
  for (const pack of inventory.needs.needed()) {
    const margin = inventory.marginOf(pack);
    if (margin < 0 && !unpublished.has(pack)) health.storedSnapshotSeq = 0;
    if (margin < 0 && !inventory.isUsable(pack)) {
      health.lost.push(pack);
      continue;
    }
    const layouts = inventory.map.ofPack(pack);
    const trustedMargin =
      trusted.size === holders.length
        ? margin
        : Math.max(-1, ...layouts.map((each) => inventory.marginOfLayout(each, isTrusted)));
    health.packMargin = Math.min(health.packMargin, trustedMargin);
    const byDevice = sharesDevice
      ? Math.max(-1, ...layouts.map((each) => inventory.canLoseOf(each, isTrusted)))
      : trustedMargin;
    health.deviceMargin = Math.min(health.deviceMargin, byDevice);
    if (margin < 0) health.waiting++;
    else if (!layouts.some((placement) => inventory.isComplete(placement, isTrusted))) health.incomplete++;
  }
  health.deviceMargin = withOlderHeads(
    inventory,
    publisher,
    holders.filter(({ id }) => isTrusted(id)),
    health.deviceMargin,
  );
  return health;
}
