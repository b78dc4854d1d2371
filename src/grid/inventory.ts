import { ensure, sum } from '../base/collections.js';
import type { Environment } from '../base/environment.js';
import type { HolderId, LayoutId, PackId } from '../base/ids.js';
import { Changes } from '../base/waiting.js';
import { shardBytesOf } from '../erasure/shard.js';
import { Drops } from './drops.js';
import type { Space } from './choose-code.js';
import { marginByDevice } from './devices.js';
import type { Member, Roster } from './roster.js';
import type { GridSettings, NeededPacks } from './settings.js';
import type { ShardMap } from './shard-map.js';
import { independentCopies, type Placement } from './placement.js';
import type { ShardSpool } from './shard-spool.js';
import { isSpread, openPlaces, survivesSitesOf } from './site-spread.js';

/** The part of a holder's quota that new packs are assumed to have, until the holder reports its room. */
const USABLE_SHARE = 0.9;

/** What couriers and `placeShards` use of a lane. `GridLane` has the rest. */
export interface OpenLane {
  readonly packs: ReadonlySet<PackId>;
  readonly isHurried: boolean;
  noteSent(holder: HolderId, bytes: number): void;
  awaitsRedialFor(placement: Placement): boolean;
}

export interface InventoryParts {
  map: ShardMap;
  roster: Roster;
  outbox: ShardSpool;
  inbox: ShardSpool;
  needs: NeededPacks;
  settings: () => GridSettings;
  /** Authenticates shard headers. */
  macKey: Uint8Array;
  env: Environment;
}

/** What the owner knows of its shards: at holders, in the outbox, and on their way. */
export class Inventory {
  /** Anything that a waiter may care about has changed. */
  readonly changes = new Changes();
  /** There may be something new to send, publish or delete. */
  readonly work = new Changes();
  /** For each layout, the indexes that are being sent, and to whom. */
  readonly inFlight = new Map<LayoutId, Map<number, HolderId>>();
  /** The layouts that `placeShards` is working on. Couriers, repair and deletion leave them alone. */
  readonly placing = new Set<Placement>();
  /** Oldest first. */
  lanes: OpenLane[] = [];
  readonly drops: Drops;
  /** Counts the packs that were left with shards neither at a holder nor in the outbox. */
  shortfalls = 0;
  readonly map: ShardMap;
  readonly roster: Roster;
  readonly outbox: ShardSpool;
  readonly inbox: ShardSpool;
  readonly needs: NeededPacks;
  readonly settings: () => GridSettings;
  readonly macKey: Uint8Array;
  readonly env: Environment;
  #pending = { key: '', bytes: new Map<HolderId, number>() };

  constructor(parts: InventoryParts) {
    this.map = parts.map;
    this.roster = parts.roster;
    this.outbox = parts.outbox;
    this.inbox = parts.inbox;
    this.needs = parts.needs;
    this.settings = parts.settings;
    this.macKey = parts.macKey;
    this.env = parts.env;
    this.drops = new Drops(this.env.clock);
  }

  announceWork(): void {
    this.work.notify();
    this.changes.notify();
  }

  /** How many holders this layout can lose. Below zero if the holders cannot rebuild it. */
  marginOfLayout(placement: Placement, counts = this.roster.counts): number {
    return independentCopies(placement, counts).length - placement.k;
  }

  /** The same for a promise to the user, in which the folders on one device are one holder. */
  canLoseOf(placement: Placement, counts: (holder: HolderId) => boolean): number {
    const holders = independentCopies(placement, counts).map(({ holder }) => this.roster.get(holder)!);
    return marginByDevice(holders, placement.k);
  }

  canLoseOfPack(pack: PackId): number {
    return Math.max(-1, ...this.map.ofPack(pack).map((placement) => this.canLoseOf(placement, this.roster.counts)));
  }

  /** Whether a layout, which has all its shards, survives every loss of holders or of a site that `other` does. */
  isAsSafeAs(complete: Placement, other: Placement): boolean {
    const { roster } = this;
    return (
      complete.m >= this.marginOfLayout(other, roster.stays) &&
      this.canLoseOf(complete, roster.counts) >= this.canLoseOf(other, roster.stays) &&
      survivesSitesOf(roster, complete, other)
    );
  }

  /** The margin of the pack's strongest layout, or -1 if the holders can rebuild none. */
  marginOf(pack: PackId): number {
    return Math.max(-1, ...this.map.ofPack(pack).map((placement) => this.marginOfLayout(placement)));
  }

  /** Whether all k + m shards are live, each at a different holder. */
  isComplete(placement: Placement, counts = this.roster.counts): boolean {
    return this.marginOfLayout(placement, counts) === placement.m;
  }

  /** Whether the holders and the outbox together have k different shards of some layout. */
  isUsable(pack: PackId): boolean {
    return this.map.ofPack(pack).some((placement) => {
      const held = independentCopies(placement, this.roster.counts).map(({ index }) => index);
      return new Set([...held, ...this.outbox.indexesOf(placement.id)]).size >= placement.k;
    });
  }

  /** The layouts that have shards in the outbox, oldest first. */
  queued(): Placement[] {
    return this.outbox.layouts().flatMap((id) => this.map.get(id) ?? []);
  }

  /** The needed packs that the holders alone cannot rebuild: those that they can with the outbox, and the rest. */
  unstored(): { waiting: PackId[]; lost: PackId[] } {
    const packs = this.map
      .neededGroups()
      .flatMap((group) => (this.marginOf(group.sample) < 0 ? [...group.packs()] : []));
    const queued = new Set(packs.length > 0 ? this.queued().map(({ pack }) => pack) : []);
    const isWaiting = (pack: PackId): boolean => queued.has(pack) && this.isUsable(pack);
    return { waiting: packs.filter(isWaiting), lost: packs.filter((pack) => !isWaiting(pack)) };
  }

  /** The needed packs that have shards in the outbox, and from each group one other, which stands for all the rest. */
  samplesOfNeeded(): PackId[] {
    const queued = new Set(this.queued().flatMap(({ pack }) => (this.needs.kindOf(pack) ? pack : [])));
    const samples = [...queued];
    for (const group of this.map.neededGroups()) {
      for (const pack of group.packs()) {
        if (queued.has(pack)) continue;
        samples.push(pack);
        break;
      }
    }
    return samples;
  }

  /** The layouts that have shards on this machine, or on their way. A group says nothing of these. */
  local(): Placement[] {
    return [...new Set([...this.unfinished(), ...this.inbox.layouts().flatMap((id) => this.map.get(id) ?? [])])];
  }

  /** The layouts that have shards in the outbox, on their way, or about to be placed. */
  unfinished(): Placement[] {
    const inFlight = [...this.inFlight.keys()].flatMap((id) => this.map.get(id) ?? []);
    return [...new Set([...this.queued(), ...inFlight, ...this.placing])];
  }

  /** Of the lanes that have the pack the newest, since that is the one which would overtake the others. */
  laneOf({ pack }: Placement): OpenLane | undefined {
    return this.lanes.findLast(({ packs }) => packs.has(pack));
  }

  /**
   * Which of these shards the holder is to get. One that it has a bad or deleted copy of is written over. Otherwise the
   * choice is the same at each attempt, so that a shard which broke off goes to the holder that has its start.
   */
  indexFor(placement: Placement, holder: HolderId, indexes: readonly number[]): number | undefined {
    const old = placement.copies.find((copy) => copy.holder === holder && indexes.includes(copy.index));
    const shards = placement.k + placement.m;
    const seat = this.roster.staying.findIndex(({ id }) => id === holder) + parseInt(placement.id.slice(0, 4), 16);
    const distanceOf = (index: number): number => (index - (seat % shards) + shards) % shards;
    return old?.index ?? indexes.toSorted((a, b) => distanceOf(a) - distanceOf(b))[0];
  }

  /** Whether the holder has a shard of this layout, or is being sent one. */
  hasShardOf(placement: Placement, holder: HolderId): boolean {
    if (placement.copies.some((copy) => copy.holder === holder && copy.state === 'live')) return true;
    return this.#isBeingSent(placement, holder);
  }

  /**
   * The room that the holder last reported.
   * @param replacement Include the room that it keeps for pruning.
   */
  reportedRoom({ record: { info }, quotaBytes }: Member, replacement: boolean): number {
    if (!info) return quotaBytes * USABLE_SHARE;
    return replacement ? info.replacementRoomBytes : info.roomBytes;
  }

  /** The room that the holder has left once it has taken a shard of each layout that is queued or being placed. */
  roomOf(member: Member, replacement: boolean): number {
    return this.reportedRoom(member, replacement) - this.#pendingBytesAt(member.id);
  }

  /** These holders, each with its `roomOf`. */
  spacesOf(members: readonly Member[], replacement: boolean): Space[] {
    return members.map((member) => ({
      roomBytes: this.roomOf(member, replacement),
      site: member.site,
      device: member.device,
    }));
  }

  /** Whether a shard of this layout may go to the holder: it has a place for one, and so has its site. */
  canTake(member: Member, placement: Placement): boolean {
    return this.#hasPlaceFor(member, placement) && this.placesAtSites(placement)?.get(member.site) !== 0;
  }

  /**
   * How many more shards of this layout each site may take, or undefined if there is no limit. A shard that has no place
   * at a fast disk here waits for a slow or absent holder elsewhere, since only there does it outlast a fire.
   */
  placesAtSites(placement: Placement): Map<string, number> | undefined {
    const { roster } = this;
    if (!roster.couldCrowdSite(placement.m)) return undefined;
    // All that such a layout can still get is a second copy of a shard whose holder is offline.
    if (this.isComplete(placement, roster.stays) && isSpread(roster, placement)) return undefined;
    const { staying } = roster;
    const takers = staying.filter((member) => this.#hasPlaceFor(member, placement));
    const keepers = staying.filter((member) => !takers.includes(member) && this.hasShardOf(placement, member.id));
    return openPlaces(keepers, takers, placement);
  }

  /** Whether one site has too many of the layout's shards, and holders at other sites could take some of them. */
  canRelieveSite(placement: Placement): boolean {
    return this.placesAtSites(placement) !== undefined && !isSpread(this.roster, placement);
  }

  /** The holders, online or not, that could take a shard of this layout. */
  takersOf(placement: Placement): Member[] {
    return this.roster.members.filter((member) => this.canTake(member, placement));
  }

  /**
   * Records the intent to delete, durably. Couriers carry it out later, after `deletion.ts` has checked it again.
   * @param generation The head that must be published first. With 0, no new head is waited for.
   */
  async markForDeletion(placements: readonly Placement[], generation: number): Promise<void> {
    for (const placement of placements) this.map.change(placement, { doomedAt: generation });
    await this.map.save(true);
    this.announceWork();
  }

  /** A round of repair asks this for every pack, so it is worked out again only after a change. */
  #pendingBytesAt(id: HolderId): number {
    const key = [this.map.version, this.outbox.version, ...[...this.placing].map((each) => each.id)].join();
    if (this.#pending.key !== key) this.#pending = { key, bytes: new Map() };
    return ensure(this.#pending.bytes, id, () => {
      const hasCopy = ({ copies }: Placement): boolean => copies.some(({ holder }) => holder === id);
      return sum(new Set([...this.queued(), ...this.placing]), (each) => (hasCopy(each) ? 0 : shardBytesOf(each)));
    });
  }

  /** Whether the holder stays, has no useful shard of this layout yet, and has room for one. */
  #hasPlaceFor(member: Member, placement: Placement): boolean {
    if (!this.roster.stays(member.id)) return false;
    if (this.hasShardOf(placement, member.id) && !this.#hasOnlyDuplicate(placement, member.id)) return false;
    // A bad or deleted shard is written over, and its room comes back.
    const overwrites = placement.copies.some(({ holder, state }) => holder === member.id && state !== 'live');
    return overwrites || this.reportedRoom(member, placement.replacement ?? false) >= shardBytesOf(placement);
  }

  #isBeingSent(placement: Placement, holder: HolderId): boolean {
    return [...(this.inFlight.get(placement.id)?.values() ?? [])].includes(holder);
  }

  /**
   * When an acknowledgement is lost, the same shard goes to a second holder, and one of the two copies adds nothing. If
   * that barred its holder from taking another shard, a missing shard might have nowhere to go. This tells whether the
   * holder has only such a duplicate, while the layout still lacks a shard.
   */
  #hasOnlyDuplicate(placement: Placement, holder: HolderId): boolean {
    const { copies, k, m } = placement;
    if (new Set(copies.map(({ index }) => index)).size === copies.length) return false;
    const useful = independentCopies(placement, this.roster.stays);
    const addsNothing = !useful.some((copy) => copy.holder === holder);
    return addsNothing && useful.length < k + m && !this.#isBeingSent(placement, holder);
  }
}
