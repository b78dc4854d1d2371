import { sum } from '../base/collections.js';
import type { Environment } from '../base/environment.js';
import type { HolderId, LayoutId, PackId } from '../base/ids.js';
import { Changes } from '../base/waiting.js';
import { shardBytesOf } from '../erasure/shard.js';
import type { Member, Roster } from './roster.js';
import type { GridSettings, NeededPacks } from './settings.js';
import { independentCopies, type Placement, type ShardMap } from './shard-map.js';
import type { ShardSpool } from './shard-spool.js';

/** What new packs can take of a quota that we have not asked about yet. */
const USABLE_SHARE = 0.9;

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
  /** The layouts that are being handed out now. */
  readonly placing = new Set<Placement>();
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

  constructor(parts: InventoryParts) {
    ({ map: this.map, roster: this.roster, outbox: this.outbox, inbox: this.inbox } = parts);
    ({ needs: this.needs, settings: this.settings, macKey: this.macKey, env: this.env } = parts);
  }

  announceWork(): void {
    this.work.notify();
    this.changes.notify();
  }

  /** How many holders this layout can lose. Below zero if the holders cannot rebuild it. */
  marginOfLayout(placement: Placement, counts = this.roster.counts): number {
    return independentCopies(placement, counts).length - placement.k;
  }

  marginOf(pack: PackId): number {
    return Math.max(-1, ...this.map.ofPack(pack).map((placement) => this.marginOfLayout(placement)));
  }

  isComplete(placement: Placement, counts = this.roster.counts): boolean {
    return this.marginOfLayout(placement, counts) === placement.m;
  }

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

  /** Whether the holder has a shard of this layout, or is being sent one. */
  hasShare(placement: Placement, holder: HolderId): boolean {
    if (placement.copies.some((copy) => copy.holder === holder && copy.state === 'live')) return true;
    return this.#isBeingSent(placement, holder);
  }

  /** The room that the holder last reported. */
  reportedRoom({ record: { info }, quotaBytes }: Member, replacement: boolean): number {
    if (!info) return quotaBytes * USABLE_SHARE;
    return replacement ? info.replacementRoomBytes : info.roomBytes;
  }

  /** The room that is left once the holder has taken its share of what is on its way. */
  roomOf(member: Member, replacement: boolean): number {
    const coming = new Set([...this.queued(), ...this.placing]);
    const has = ({ copies }: Placement): boolean => copies.some(({ holder }) => holder === member.id);
    return this.reportedRoom(member, replacement) - sum(coming, (each) => (has(each) ? 0 : shardBytesOf(each)));
  }

  canTake(member: Member, placement: Placement): boolean {
    if (!this.roster.stays(member.id)) return false;
    if (this.hasShare(placement, member.id) && !this.#hasOnlyTwin(placement, member.id)) return false;
    // A bad or deleted shard is written over, and its room comes back.
    const overwrites = placement.copies.some(({ holder, state }) => holder === member.id && state !== 'live');
    return overwrites || this.reportedRoom(member, placement.replacement ?? false) >= shardBytesOf(placement);
  }

  /** The holders, online or not, that could take a shard of this layout. */
  takersOf(placement: Placement): Member[] {
    return this.roster.members.filter((member) => this.canTake(member, placement));
  }

  /** Records the intent to delete. */
  async markForDeletion(placements: readonly Placement[], generation: number): Promise<void> {
    for (const placement of placements) this.map.change(placement, { doomedAt: generation });
    await this.map.save(true);
    this.announceWork();
  }

  #isBeingSent(placement: Placement, holder: HolderId): boolean {
    return [...(this.inFlight.get(placement.id)?.values() ?? [])].includes(holder);
  }

  /**
   * A shard whose acknowledgement was lost goes to a second holder. One of the two then adds nothing, and may be the
   * only place left for a shard that is missing.
   */
  #hasOnlyTwin(placement: Placement, holder: HolderId): boolean {
    const { copies, k, m } = placement;
    if (new Set(copies.map(({ index }) => index)).size === copies.length) return false;
    const useful = independentCopies(placement, this.roster.stays);
    const addsNothing = !useful.some((copy) => copy.holder === holder);
    return addsNothing && useful.length < k + m && !this.#isBeingSent(placement, holder);
  }
}
