import { sum } from '../base/collections.js';
import type { HolderId, PackId } from '../base/ids.js';
import type { Code, Layout } from '../erasure/shard.js';
import type { HolderEntry, RootRef } from '../peer/holder.js';
import type { Peer } from '../peer/contracts/contracts.js';
import { codedBytes, replacementRoom, roomLacking } from './capacity.js';
import { codeFor } from './choose-code.js';
import type { PackGroup } from './census.js';
import type { Courier } from './courier.js';
import { marginByDevice } from './devices.js';
import type { Fetcher } from './fetch.js';
import { type Health, healthOf } from './health.js';
import { type HolderRecord, uptimeOf } from './holder-record.js';
import type { Inventory } from './inventory.js';
import type { Liveness } from './liveness.js';
import { type MarginWithout, marginWithout } from './margin-without.js';
import type { Publisher } from './publisher.js';
import { recoveryMargin, withOlderHeads } from './recovery-margin.js';
import type { Member } from './roster.js';
import { type Copy, independentCopies } from './placement.js';
import { namedSince } from './writer-file.js';

/** One holder under contract, as it is at this moment. */
export interface HolderView extends Pick<HolderEntry, 'id' | 'name' | 'presence' | 'retiring'> {
  record: Readonly<HolderRecord>;
  /** It has a courier, so it can be asked for shards and audited. */
  isConnected: boolean;
  takesShards: boolean;
  /** Why it takes no shards, though it is connected. */
  problem: string | undefined;
  liveness: Liveness;
  /** What it acknowledged may go into a promise to the user. */
  isTrusted: boolean;
  /** How long ago it last showed its shards. */
  silenceMs: number;
  /** Its shards count, and it is not retiring. */
  stays: boolean;
  /** The share of the time that it was online, from 0 to 1. */
  uptime: number;
}

/** One coding of a pack, and where its shards are. */
export interface LayoutView extends Readonly<Layout> {
  isToBeDeleted: boolean;
  copies: readonly Readonly<Copy>[];
  /** The indexes of its shards that wait in the outbox. */
  queued: number[];
}

export interface ViewParts {
  inventory: Inventory;
  publisher: Publisher;
  fetcher: Fetcher;
  courierOf(holder: HolderId): Courier | undefined;
}

/** Answers questions about holders and shards from what is known already. It changes nothing, and asks no holder. */
export class GridView {
  readonly #parts: ViewParts;
  readonly #inventory: Inventory;

  constructor(parts: ViewParts) {
    this.#parts = parts;
    this.#inventory = parts.inventory;
  }

  get holders(): HolderView[] {
    return this.#inventory.roster.members.map((member) => this.#viewOf(member));
  }

  holder(id: HolderId): HolderView | undefined {
    const member = this.#inventory.roster.get(id);
    return member && this.#viewOf(member);
  }

  isConnectedTo(name: string): boolean {
    return this.holders.some((holder) => holder.name === name && holder.isConnected);
  }

  get hasHolders(): boolean {
    return this.#inventory.roster.members.length > 0;
  }

  /** Whether new shards have anywhere to go. */
  get hasStayingHolder(): boolean {
    return this.#inventory.roster.staying.length > 0;
  }

  /** Every holder has been absent for longer than `repair.after`, so the fault is likely on this side. */
  get isCutOff(): boolean {
    return this.#inventory.roster.isCutOff;
  }

  /** The shards that wait on this machine for their holders. */
  get outbox(): { shards: number; bytes: number } {
    const { count, usedBytes } = this.#inventory.outbox;
    return { shards: count, bytes: usedBytes };
  }

  /** The shards that were fetched while too few holders were online to use them. */
  get inboxShards(): number {
    return this.#inventory.inbox.count;
  }

  /** The root that holders should have, the id of its writer, and how many changes to the head no root has yet. */
  get publication(): { root: RootRef | undefined; writer: string | undefined; unpublishedHeads: number } {
    const { publisher } = this.#parts;
    const { lineage, queue } = publisher.state.value;
    return { root: publisher.current, writer: lineage?.id, unpublishedHeads: queue.length };
  }

  /** How many packs have shards that holders are yet to delete, or that are otherwise not live. */
  get packsToDelete(): number {
    return sum(this.#inventory.map.groupsToCleanUp(), ({ size }) => size);
  }

  health(): Health {
    return healthOf(this.#inventory, this.#parts.publisher);
  }

  /** Whether the holder has a root with the newest snapshot that any root has. */
  hasNewestRoot(id: HolderId): boolean {
    const { head, snapshotRootSeq } = this.#parts.publisher.state.value;
    const rootSeq = this.#inventory.roster.get(id)?.record.rootSeq ?? -1;
    return head.snapshotSeq > 0 && rootSeq >= snapshotRootSeq;
  }

  /** Whether these holders alone can rebuild every needed pack that all holders together can. */
  canRebuildFrom(holders: readonly HolderId[]): boolean {
    const inventory = this.#inventory;
    const { roster, map } = inventory;
    const left = new Set(holders.filter(roster.counts));
    if (roster.members.every(({ id }) => left.has(id) || !roster.counts(id))) return true;
    const isLeft = (id: HolderId): boolean => left.has(id);
    for (const { sample: pack } of map.neededGroups()) {
      const survives = map.ofPack(pack).some((placement) => inventory.marginOfLayout(placement, isLeft) >= 0);
      if (!survives && inventory.marginOf(pack) >= 0) return false;
    }
    return true;
  }

  /** The same, and while a change has no root yet, they must also have what the last root leads to. */
  canRestoreFrom(holders: readonly HolderId[]): boolean {
    if (!this.canRebuildFrom(holders)) return false;
    const { roster } = this.#inventory;
    const areAll = roster.members.every(({ id }) => holders.includes(id) || !roster.counts(id));
    return areAll || this.publication.unpublishedHeads === 0 || this.canRecoverFrom(holders);
  }

  /** Whether they are enough for a recovery, which needs a root too, and all that this root leads to. */
  canRecoverFrom(holders: readonly HolderId[]): boolean {
    if (!holders.some((id) => this.hasNewestRoot(id)) || !this.canRebuildFrom(holders)) return false;
    return withOlderHeads(this.#inventory, this.#parts.publisher, this.#counted(holders), 0) >= 0;
  }

  /** Whether the root with this number leads to the holder where it is now. */
  isNamedByRoot(peer: Peer, rootSeq: number): boolean {
    return rootSeq >= 0 && rootSeq >= namedSince(this.#parts.publisher.state.value, peer);
  }

  /** How many holders a new data pack could lose, if it were coded for this number of holders. */
  marginWith(holders: number): number {
    return codeFor(holders, 'data', this.#inventory.settings()).m;
  }

  marginWithout(leaving: HolderId): MarginWithout {
    return marginWithout(this.#inventory, this.#parts.publisher, leaving);
  }

  codedBytes(packedBytes: number): { total: number; each: number } {
    return codedBytes(this.#inventory, packedBytes);
  }

  roomLacking(holders: readonly HolderId[]): number {
    return roomLacking(this.#inventory, holders);
  }

  /** How many of these holders can be lost with a recovery from the others still bringing back the newest snapshot. */
  recoveryMargin(holders: readonly HolderId[]): number {
    return recoveryMargin(this.#inventory, this.#parts.publisher, this.#counted(holders));
  }

  /** How many of these holders can be lost with one still left. Folders on one device are one holder. */
  marginAmong(holders: readonly HolderId[]): number {
    return marginByDevice(
      holders.flatMap((id) => this.#inventory.roster.get(id) ?? []),
      1,
    );
  }

  replacementRoom(margin = Infinity): number {
    return replacementRoom(this.#inventory, margin);
  }

  /** Every layout that is known, needed or not. There may be millions, so each is made when it is asked for. */
  *layouts(): Generator<LayoutView> {
    const { map, outbox } = this.#inventory;
    for (const { id, pack, packBytes, k, m, copies, doomedAt } of map.all())
      yield { id, pack, packBytes, k, m, copies, isToBeDeleted: doomedAt !== undefined, queued: outbox.indexesOf(id) };
  }

  /** Every pack that has a layout, needed or not. */
  storedPacks(): PackId[] {
    return this.#inventory.map.packs();
  }

  neededGroups(): PackGroup[] {
    return this.#inventory.map.neededGroups();
  }

  /** The code of the pack's layout that can lose most, and the trusted holders of its shards. */
  strongestLayout(pack: PackId): (Code & { holders: HolderId[] }) | undefined {
    const inventory = this.#inventory;
    const { isTrusted } = inventory.roster;
    const [best] = inventory.map
      .ofPack(pack)
      .toSorted((a, b) => inventory.marginOfLayout(b, isTrusted) - inventory.marginOfLayout(a, isTrusted));
    if (!best) return undefined;
    const holders = independentCopies(best, isTrusted).map(({ holder }) => holder);
    return { k: best.k, m: best.m, holders };
  }

  /** The names of the holders that cannot be asked now, and may have shards of the pack. */
  absentHoldersOf(pack: PackId): string[] {
    return this.#parts.fetcher.absentFor(pack).map(({ name }) => name);
  }

  /** How many of our shards the holder has, including those that it has yet to be told to delete. */
  shardCountAt(id: HolderId): number {
    return this.#inventory.map.expected.countAt(id);
  }

  /** How many needed packs the holders can rebuild now, and could not without this one. */
  packsLostWithout(leaving: HolderId): number {
    const inventory = this.#inventory;
    const remains = (id: HolderId): boolean => id !== leaving && inventory.roster.counts(id);
    const survives = (pack: PackId): boolean =>
      inventory.map.ofPack(pack).some((placement) => inventory.marginOfLayout(placement, remains) >= 0);
    return sum(this.neededGroups(), ({ sample, size }) =>
      inventory.marginOf(sample) >= 0 && !survives(sample) ? size : 0,
    );
  }

  /**
   * The retiring holders whose contracts can end, because each pack that they have a shard of is complete elsewhere.
   */
  retiredHolders(): HolderId[] {
    const inventory = this.#inventory;
    const { roster, map, needs } = inventory;
    if (!needs.isWhole) return [];
    const dependsOn = ({ id, record }: Member, pack: PackId): boolean => {
      const layouts = map.ofPack(pack);
      // A holder that has never listed its shards may have a shard of any pack.
      const mayHaveShard = !record.reconciled || layouts.some((placement) => inventory.hasShardOf(placement, id));
      return mayHaveShard && !layouts.some((placement) => inventory.isComplete(placement, roster.stays));
    };
    const samples = [
      ...inventory.unfinished().map(({ pack }) => pack),
      ...map.neededGroups().map(({ sample }) => sample),
    ].filter((pack) => needs.kindOf(pack));
    return roster.members
      .filter((member) => member.retiring && !samples.some((pack) => dependsOn(member, pack)))
      .map(({ id }) => id);
  }

  #counted(holders: readonly HolderId[]): Member[] {
    const { roster } = this.#inventory;
    return holders.filter(roster.counts).map((id) => roster.get(id)!);
  }

  #viewOf(member: Member): HolderView {
    const { roster } = this.#inventory;
    const { id, name, presence, retiring, record } = member;
    const courier = this.#parts.courierOf(id);
    return {
      id,
      name,
      presence,
      retiring,
      record,
      isConnected: courier !== undefined,
      takesShards: courier?.takesShards ?? false,
      problem: courier?.problem,
      liveness: roster.livenessOf(member),
      isTrusted: roster.isTrusted(id),
      silenceMs: roster.silenceMs(member),
      stays: roster.stays(id),
      uptime: uptimeOf(record),
    };
  }
}
