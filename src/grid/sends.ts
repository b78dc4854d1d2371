import { ensure, sum } from '../base/collections.js';
import { TaskGroup } from '../base/concurrency.js';
import { Interrupted } from '../base/errors.js';
import type { HolderId } from '../base/ids.js';
import { newController } from '../base/waiting.js';
import { isWhole } from '../erasure/coding-tasks.js';
import { shardBytesOf, shardName } from '../erasure/shard.js';
import type { Holder } from '../peer/holder.js';
import { noteSpeed } from './holder-record.js';
import type { Inventory, OpenLane } from './inventory.js';
import type { Member } from './roster.js';
import type { Placement } from './placement.js';

const SENDS_IN_LANE = 3;

/** One shard on its way. */
interface Send {
  placement: Placement;
  lane: OpenLane | undefined;
  isFromOutbox: boolean;
  startedAt: number;
  arrivedBytes: number;
}

/** How one lane's shards are getting on at a holder. */
export interface LaneLoad {
  hasFreeSlot: boolean;
  /** Some come from the outbox, which means that the holder is behind. */
  isDraining: boolean;
  /** How long the oldest that it has not acknowledged has been on its way. */
  lagMs: number;
}

interface SendListener {
  onAcknowledged(): void;
  onFailure(error: unknown): void;
}

type ReadShard = () => Promise<Uint8Array[] | undefined>;

/** The shards that are on their way to one holder. Each lane has slots of its own, so that none waits for another. */
export class Sends {
  /** Oldest first. */
  readonly #underWay = new Set<Send>();
  readonly #tasks = new TaskGroup();
  #ending = newController();

  constructor(
    private readonly inventory: Inventory,
    private readonly holder: Holder,
    /** @throws Unreachable if it is no longer a peer. */
    private readonly member: () => Member,
    private readonly listener: SendListener,
  ) {}

  get any(): boolean {
    return this.#underWay.size > 0;
  }

  loadOf(lane: OpenLane | undefined): LaneLoad {
    const sends = [...this.#underWay].filter((each) => each.lane === lane);
    return {
      hasFreeSlot: sends.length < SENDS_IN_LANE,
      isDraining: sends.some(({ isFromOutbox }) => isFromOutbox),
      lagMs: sends[0] ? this.inventory.env.clock.elapsed() - sends[0].startedAt : 0,
    };
  }

  /** What has yet to arrive of the layout's shard, if one is on its way. */
  unsentBytesOf(placement: Placement): number | undefined {
    const send = [...this.#underWay].find((each) => each.placement === placement);
    return send && Math.max(0, shardBytesOf(placement) - send.arrivedBytes);
  }

  /** Breaks off the shards that are under way, which is no failure of the holder. */
  breakOff(): void {
    this.#ending.abort(new Interrupted());
    this.#ending = newController();
  }

  stop(reason: Error): Promise<void> {
    this.#ending.abort(reason);
    return this.#tasks.settled();
  }

  /** Resolves to whether the holder acknowledged the shard. It never rejects. */
  start(placement: Placement, index: number, read: ReadShard, isFromOutbox = false): Promise<boolean> {
    const { inventory } = this;
    const recipients = ensure(inventory.inFlight, placement.id, () => new Map<number, HolderId>());
    recipients.set(index, this.member().id);
    const startedAt = inventory.env.clock.elapsed();
    const send = { placement, lane: inventory.laneOf(placement), isFromOutbox, startedAt, arrivedBytes: 0 };
    this.#underWay.add(send);
    const sent = this.#deliver(send, index, read, this.#ending.signal)
      .catch((error: unknown) => {
        if (!(error instanceof Interrupted)) this.listener.onFailure(error);
        return false;
      })
      .finally(() => {
        this.#underWay.delete(send);
        recipients.delete(index);
        if (recipients.size === 0) inventory.inFlight.delete(placement.id);
        inventory.announceWork();
      });
    this.#tasks.add(sent);
    return sent;
  }

  /** Starts sending queued shards, oldest layout first, until the slots of their lanes are in use. */
  drainOutbox(): void {
    const { inventory } = this;
    const { outbox, inFlight, placing } = inventory;
    const fullLanes = new Set<OpenLane | undefined>();
    for (const placement of inventory.queued()) {
      const lane = inventory.laneOf(placement);
      if (fullLanes.has(lane) || placing.has(placement)) continue;
      if (!this.loadOf(lane).hasFreeSlot) {
        fullLanes.add(lane);
        continue;
      }
      if (!inventory.canTake(this.member(), placement)) continue;
      const free = outbox.indexesOf(placement.id).filter((index) => !inFlight.get(placement.id)?.has(index));
      const index = inventory.indexFor(placement, this.member().id, free);
      if (index !== undefined) void this.start(placement, index, () => this.#readQueued(placement, index), true);
    }
  }

  async #deliver(send: Send, index: number, read: ReadShard, signal: AbortSignal): Promise<boolean> {
    const { map, outbox, env } = this.inventory;
    const { placement, lane } = send;
    const { id } = this.member();
    const parts = await read();
    if (!parts) return false;
    const onSent = (bytes: number, wasThere = false): void => {
      const newBytes = wasThere ? 0 : Math.max(0, bytes - send.arrivedBytes);
      send.arrivedBytes = bytes;
      for (const each of this.inventory.lanes) if (each.packs.has(placement.pack)) each.noteSent(id, newBytes);
    };
    const size = sum(parts, (part) => part.length);
    const startedAt = env.clock.elapsed();
    const name = shardName(placement.id, index);
    const info = await this.holder.put(name, parts, placement.replacement ?? false, signal, { lane, onSent });
    onSent(size);
    const { record, holder } = this.member();
    if (holder) this.inventory.drops.forget(id);
    record.info = info;
    noteSpeed(record, size, env.clock.elapsed() - startedAt);
    this.listener.onAcknowledged();
    map.setCopy(placement, id, index, 'live');
    if (!outbox.indexesOf(placement.id).includes(index)) return true;
    // The acknowledgement is made durable first, so that a crash cannot leave the shard in neither place.
    await map.save(true);
    await outbox.remove(placement.id, [index]);
    return true;
  }

  /**
   * Reads a shard from the outbox. It is dropped instead if it is damaged, or if a holder that is online has it and it is
   * not on its way out of a crowded site.
   */
  async #readQueued(placement: Placement, index: number): Promise<Uint8Array[] | undefined> {
    const { outbox, roster } = this.inventory;
    const name = shardName(placement.id, index);
    const held = placement.copies.filter((copy) => copy.state === 'live' && roster.stays(copy.holder));
    const isOnline = held.some((copy) => copy.index === index && roster.get(copy.holder)?.presence === 'online');
    const bytes = isOnline && !this.inventory.canRelieveSite(placement) ? undefined : await outbox.read(name);
    if (bytes && isWhole({ name, bytes })) return [bytes];
    await outbox.remove(placement.id, [index]);
    return undefined;
  }
}
