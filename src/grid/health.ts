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
  const { lost, waiting } = inventory.unstored();
  const health: Health = {
    lost,
    waiting: waiting.length,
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
  if ([...lost, ...waiting].some((pack) => !unpublished.has(pack))) health.storedSnapshotSeq = 0;
  const lowerMarginsTo = (pack: PackId): void => {
    const layouts = inventory.map.ofPack(pack);
    const trustedMargin = Math.max(-1, ...layouts.map((each) => inventory.marginOfLayout(each, isTrusted)));
    health.packMargin = Math.min(health.packMargin, trustedMargin);
    const byDevice = sharesDevice
      ? Math.max(-1, ...layouts.map((each) => inventory.canLoseOf(each, isTrusted)))
      : trustedMargin;
    health.deviceMargin = Math.min(health.deviceMargin, byDevice);
  };
  // Every pack that is waiting has a margin below zero, so one stands for all.
  if (waiting[0]) lowerMarginsTo(waiting[0]);
  for (const { sample, size } of inventory.map.neededGroups()) {
    if (inventory.marginOf(sample) < 0) continue;
    lowerMarginsTo(sample);
    if (!inventory.map.ofPack(sample).some((each) => inventory.isComplete(each, isTrusted))) health.incomplete += size;
  }
  health.deviceMargin = withOlderHeads(
    inventory,
    publisher,
    holders.filter(({ id }) => isTrusted(id)),
    health.deviceMargin,
  );
  return health;
}
