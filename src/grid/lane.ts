import { MINUTE, SECOND } from '../base/clock.js';
import { sum } from '../base/collections.js';
import type { HolderId, PackId } from '../base/ids.js';
import type { HolderFlow, Lane } from '../base/pack-store.js';
import { shardBytesOf } from '../erasure/shard.js';
import type { Inventory } from './inventory.js';
import type { UploadContext } from './place-shards.js';
import type { Member } from './roster.js';
import type { Placement } from './placement.js';

/**
 * How long work waits for a holder whose line has dropped: if it cannot do without that holder, and if it can. The first
 * is a minute's drop, the pause before the next dial, and the time that it takes to notice a line that is merely silent.
 */
export const REDIAL_MS = { needed: 2.5 * MINUTE, spare: 5 * SECOND };

/** The peers whose lines have dropped at `since` or later, less than `withinMs` ago, and have not come back. */
export function droppedHolders({ roster, drops, env }: Inventory, since: number, withinMs: number): Member[] {
  const earliest = Math.max(since, env.clock.elapsed() - withinMs);
  return roster.staying.filter(
    ({ id, isRemote, holder }) => isRemote && !holder && drops.hasDroppedSince(id, earliest),
  );
}

/** Whether a shard of this layout is on its way, or waits in the outbox for a holder that is online. */
export function isMoving({ inventory, couriers }: UploadContext, placement: Placement): boolean {
  if (inventory.inFlight.has(placement.id) || inventory.placing.has(placement)) return true;
  if (inventory.outbox.indexesOf(placement.id).length === 0) return false;
  return couriers().some((each) => each.mayTakeShards && inventory.canTake(each.member, placement));
}

export class GridLane implements Lane {
  readonly packs = new Set<PackId>();
  isHurried = false;
  readonly #sentBytes = new Map<HolderId, number>();
  readonly #openedAt: number;

  constructor(private readonly upload: UploadContext) {
    this.#openedAt = upload.inventory.env.clock.elapsed();
    upload.inventory.lanes.push(this);
  }

  include(pack: PackId): void {
    this.packs.add(pack);
    // Its shards may have been waiting behind those of another lane.
    const { map, outbox } = this.upload.inventory;
    if (map.ofPack(pack).some(({ id }) => outbox.indexesOf(id).length > 0)) this.upload.inventory.announceWork();
  }

  noteSent(holder: HolderId, bytes: number): void {
    this.#sentBytes.set(holder, (this.#sentBytes.get(holder) ?? 0) + bytes);
  }

  /** Whether a holder that could take a shard of this layout has dropped, and may be back in a moment. */
  awaitsRedialFor(placement: Placement): boolean {
    const { inventory } = this.upload;
    const withinMs = inventory.marginOfLayout(placement) < 0 ? REDIAL_MS.needed : REDIAL_MS.spare;
    return droppedHolders(inventory, this.#openedAt, withinMs).some((each) => inventory.canTake(each, placement));
  }

  awaited(): string[] {
    return droppedHolders(this.upload.inventory, this.#openedAt, REDIAL_MS.needed).map(({ name }) => name);
  }

  untilRecoverable(signal: AbortSignal): Promise<void> {
    return this.#whileAnyMoves((placement) => this.upload.inventory.marginOf(placement.pack) < 0, signal);
  }

  untilDelivered(signal: AbortSignal): Promise<void> {
    return this.#whileAnyMoves(() => true, signal);
  }

  hurry(): void {
    this.isHurried = true;
    this.upload.inventory.changes.notify();
  }

  flows(): HolderFlow[] {
    const { inventory, couriers } = this.upload;
    const unfinished = this.#unfinished();
    return couriers().map((courier) => {
      const { id, member } = courier;
      let owedBytes = 0;
      for (const placement of unfinished) {
        const hasShardLeft = inventory.placing.has(placement) || inventory.outbox.indexesOf(placement.id).length > 0;
        const isNext = hasShardLeft && inventory.canTake(member, placement);
        owedBytes += courier.sends.unsentBytesOf(placement) ?? (isNext ? shardBytesOf(placement) : 0);
      }
      return { id, isRemote: !!member.isRemote, sentBytes: this.#sentBytes.get(id) ?? 0, owedBytes };
    });
  }

  strandedBytes(): number {
    const { inventory, couriers } = this.upload;
    const hasTaker = (placement: Placement): boolean =>
      couriers().some(({ member }) => inventory.canTake(member, placement));
    const isStranded = (placement: Placement): boolean =>
      inventory.marginOf(placement.pack) < 0 && !inventory.inFlight.has(placement.id) && !hasTaker(placement);
    return sum(this.#unfinished().filter(isStranded), ({ packBytes }) => packBytes);
  }

  close(): void {
    const { inventory } = this.upload;
    inventory.lanes = inventory.lanes.filter((each) => each !== this);
    inventory.announceWork();
  }

  #unfinished(): Placement[] {
    return this.upload.inventory
      .unfinished()
      .filter(({ pack, doomedAt }) => doomedAt === undefined && this.packs.has(pack));
  }

  async #whileAnyMoves(matters: (placement: Placement) => boolean, signal: AbortSignal): Promise<void> {
    const { changes, env } = this.upload.inventory;
    const isAwaited = (placement: Placement): boolean =>
      matters(placement) && (isMoving(this.upload, placement) || this.awaitsRedialFor(placement));
    const isOver = (): boolean => !this.#unfinished().some(isAwaited);
    // The wait for a redial ends with time alone, so the condition is also tested when nothing has changed.
    while (!(await changes.until(isOver, { signal, limit: { clock: env.clock, ms: SECOND } })));
  }
}
