import { transferable } from '../base/bytes.js';
import { SECOND } from '../base/clock.js';
import { isDiskFull } from '../base/errors.js';
import type { HolderId, PackId } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { type GetOptions, PackUnavailable } from '../base/pack-store.js';
import { Changes, withController } from '../base/waiting.js';
import { checkShardTask, decodePack, isWhole } from '../erasure/coding-tasks.js';
import { checkShardOutline, shardBytesOf, shardName } from '../erasure/shard.js';
import { Refusal, Unreachable } from '../peer/holder.js';
import { noteLoss, noteSpeed } from './holder-record.js';
import type { Inventory } from './inventory.js';
import type { Member } from './roster.js';
import type { Copy, Placement } from './placement.js';

/** What has been gathered of one layout. */
interface Gathering {
  placement: Placement;
  /** By index. */
  shards: Map<number, Uint8Array>;
  /** If present, bodies are not checked as they come. It then says where each shard came from. */
  unchecked?: Map<number, Copy>;
}

// A hedge is an extra request to another holder, made when those under way are late. These bound the wait before one.
const SHORTEST_HEDGE_MS = 200;
const LONGEST_HEDGE_MS = 30 * SECOND;
/**
 * Before any download has been timed, a shard is late if it comes slower than this rate, or takes longer than this
 * time. Hedging sooner would only crowd a slow line.
 */
const UNTIMED = { bytesPerMs: 1000, longestMs: 3 * SECOND };

/** Returns the bytes if they are that shard, undamaged. Use the result: the check may move `bytes` to new memory. */
async function verifyShard(
  inventory: Inventory,
  placement: Placement,
  index: number,
  bytes?: Uint8Array,
): Promise<Uint8Array | undefined> {
  if (!bytes) return undefined;
  const result = await inventory.env.workers.run(
    checkShardTask,
    { name: shardName(placement.id, index), bytes },
    transferable(bytes),
  );
  return result.whole ? result.bytes : undefined;
}

/**
 * Records that a holder did not deliver a shard whole. It stops counting, and a live one is a loss on its record. Returns
 * whether that was recorded.
 */
export function markBad(inventory: Inventory, placement: Placement, member: Member, copy: Copy): boolean {
  // The copy's record was replaced while the request ran, as when the shard was sent again. The newer record stands.
  if (!placement.copies.includes(copy)) return false;
  if (copy.state === 'live') noteLoss(member.record, 1);
  inventory.map.setCopy(placement, member.id, copy.index, copy.state === 'deleted' ? undefined : 'bad');
  inventory.env.log.warn(
    { holder: member.name, shard: shardName(placement.id, copy.index) },
    'A shard is bad or missing',
  );
  inventory.announceWork();
  return true;
}

/**
 * Reads one shard from its holder, and records whether it is good. Resolves to undefined if it is bad or missing.
 * @param checksBody If false, the body is checked only if the copy or its holder has failed before.
 * @throws Refusal, Unreachable
 */
export async function fetchShard(
  inventory: Inventory,
  placement: Placement,
  copy: Copy,
  signal: AbortSignal,
  checksBody = true,
): Promise<Uint8Array | undefined> {
  const member = inventory.roster.get(copy.holder);
  if (!member?.holder) throw new Unreachable('It is offline.');
  const startedAt = inventory.env.clock.elapsed();
  const name = shardName(placement.id, copy.index);
  const fetched = await member.holder.get(name, signal);
  noteSpeed(member.record, fetched?.length ?? 0, inventory.env.clock.elapsed() - startedAt);
  if (member.holder) inventory.drops.forget(member.id);
  const isTrusted = !checksBody && copy.state !== 'bad' && member.record.standing >= 1;
  if (isTrusted && fetched && isWhole({ name, bytes: fetched }, checkShardOutline)) return fetched;
  const bytes = await verifyShard(inventory, placement, copy.index, fetched);
  if (!bytes) markBad(inventory, placement, member, copy);
  else if (copy.state === 'bad' && placement.copies.includes(copy)) {
    inventory.map.setCopy(placement, member.id, copy.index, 'live');
    inventory.announceWork();
  }
  return bytes;
}

/** Gets packs from the first k holders to deliver. It asks k, and more only when one is late or fails. */
export class Fetcher {
  /** How long each holder has lately taken for a shard. The quickest are asked first. */
  readonly #delaysMs = new Map<HolderId, number>();
  /** How many requests each holder is serving now, over all packs. */
  readonly #openRequests = new Map<HolderId, number>();
  /** A moving average of the time that a shard takes, over all holders. */
  #typicalMs = SHORTEST_HEDGE_MS / 3;
  #hasTiming = false;

  constructor(
    private readonly inventory: Inventory,
    /** Whether the holder is about to be reachable, or to tell us what it has. */
    private readonly isArriving: (member: Member) => boolean,
  ) {}

  /** Holders that cannot be asked now, and may have shards of the pack. */
  absentFor(pack: PackId): Member[] {
    const copies = this.inventory.map.everyLayoutOf(pack).flatMap((placement) => placement.copies);
    return this.inventory.roster.members.filter(({ id, holder, record }) => {
      const mayHave = !record.reconciled || copies.some((copy) => copy.holder === id && copy.state !== 'bad');
      return mayHave && !record.dismissed && !(holder && record.reconciled);
    });
  }

  /**
   * Rebuilds a pack from the first of its layouts that yields k shards, trying the best supplied first.
   * @throws PackUnavailable
   */
  async get(pack: PackId, { signal, holdersOnly, trustsId }: GetOptions): Promise<Uint8Array> {
    const { map, inbox, changes } = this.inventory;
    const shardsBeyondK = (placement: Placement): number =>
      new Set(
        [...this.#onlineCopies(placement), ...(holdersOnly ? [] : this.#localIndexes(placement))].map(
          ({ index }) => index,
        ),
      ).size - placement.k;
    const canBeRebuilt = (): boolean => map.everyLayoutOf(pack).some((placement) => shardsBeyondK(placement) >= 0);
    // A holder that is just connecting may have the shards that are lacking, so wait for it before giving up.
    await changes.until(() => canBeRebuilt() || !this.absentFor(pack).some(this.isArriving), { signal });

    for (const placement of [...map.everyLayoutOf(pack)].sort((a, b) => shardsBeyondK(b) - shardsBeyondK(a))) {
      const shards = new Map<number, Uint8Array>();
      if (!holdersOnly) await this.#readLocal(placement, shards);
      // If too few holders are online, what they have is still fetched, and kept in the inbox. The absent holders can
      // then bring the rest later, and the k holders need never be online together.
      const worthKeeping = !holdersOnly && this.absentFor(pack).length > 0 && inbox.usedBytes < LIMITS.inboxBytes;
      if (shardsBeyondK(placement) < 0 && !worthKeeping) continue;
      const local = new Set(shards.keys());
      const gathering = { placement, shards, unchecked: trustsId ? new Map<number, Copy>() : undefined };
      await withController([signal], (race) => this.#download(gathering, race.signal));
      if (shards.size >= placement.k) return (await this.#decode(gathering)) ?? this.get(pack, { signal, holdersOnly });
      await this.#dropDamaged(gathering);
      if (worthKeeping)
        await this.#saveToInbox(
          placement,
          [...shards].filter(([index]) => !local.has(index)),
        );
    }
    throw new PackUnavailable(this.absentFor(pack).map(({ name }) => name));
  }

  /** Undefined if some of the shards turn out to be damaged. */
  async #decode(gathering: Gathering): Promise<Uint8Array | undefined> {
    const { env, inbox } = this.inventory;
    const { id, pack, packBytes, k, m } = gathering.placement;
    const shards = [...gathering.shards.values()].slice(0, k);
    const input = { layout: { id, pack, packBytes, k, m }, shards };
    const result = await env.workers.run(decodePack, input, transferable(...shards));
    if ('sealed' in result) return inbox.remove(id).then(() => result.sealed);
    for (const index of result.damaged) this.#blame(gathering, index);
    return undefined;
  }

  /** Too few shards have come for the pack's id to vouch for them. */
  async #dropDamaged(gathering: Gathering): Promise<void> {
    const { placement, shards, unchecked } = gathering;
    for (const index of unchecked?.keys() ?? []) {
      const bytes = await verifyShard(this.inventory, placement, index, shards.get(index));
      if (bytes) shards.set(index, bytes);
      else if (shards.delete(index)) this.#blame(gathering, index);
    }
  }

  #blame({ placement, unchecked }: Gathering, index: number): void {
    const copy = unchecked?.get(index);
    const member = copy && this.inventory.roster.get(copy.holder);
    if (member) markBad(this.inventory, placement, member, copy);
  }

  #localIndexes({ id }: Placement): { index: number }[] {
    return [...this.inventory.outbox.indexesOf(id), ...this.inventory.inbox.indexesOf(id)].map((index) => ({ index }));
  }

  #onlineCopies({ copies }: Placement): Copy[] {
    return copies.filter(({ holder }) => this.inventory.roster.get(holder)?.holder);
  }

  async #readLocal(placement: Placement, shards: Gathering['shards']): Promise<void> {
    for (const spool of [this.inventory.outbox, this.inventory.inbox]) {
      for (const index of spool.indexesOf(placement.id)) {
        if (shards.size >= placement.k || shards.has(index)) continue;
        const stored = await spool.read(shardName(placement.id, index));
        const bytes = await verifyShard(this.inventory, placement, index, stored);
        if (bytes) shards.set(index, bytes);
        else await spool.remove(placement.id, [index]);
      }
    }
  }

  async #saveToInbox(placement: Placement, shards: [number, Uint8Array][]): Promise<void> {
    for (const [index, bytes] of shards) {
      await this.inventory.inbox.add(shardName(placement.id, index), [bytes]).catch((error: unknown) => {
        if (!isDiskFull(error)) throw error;
      });
    }
  }

  /**
   * Adds to `shards` until it has k, or no copy is left to ask for. A holder gets one request at a time, and no
   * more once it has failed to answer. It may have two shards of a pack after a lost acknowledgement, and both be needed.
   *
   * It starts only as many requests as shards are lacking, and replaces one that fails. A holder that stalls would hold
   * up the whole pack, so when no request ends in time it hedges: it allows one request more, and doubles the time. The
   * caller aborts the requests that are left over.
   */
  async #download({ placement, shards, unchecked }: Gathering, signal: AbortSignal): Promise<void> {
    const { clock } = this.inventory.env;
    const settled = new Changes();
    const busyOrFailed = new Set<HolderId>();
    const tried: Copy[] = [];
    const running = new Set<Copy>();
    let failure: { error: unknown } | undefined;
    const expectedMs = ({ holder }: Copy): number =>
      (this.#delaysMs.get(holder) ?? 0) + (this.#openRequests.get(holder) ?? 0) * this.#typicalMs;
    // A copy that was bad before comes last, but is still tried, because the fault may have passed. Before it comes one
    // whose index is being fetched already, as it helps only if that request fails. The rest go by speed.
    const bestUntried = (): Copy | undefined => {
      const untried = this.#onlineCopies(placement).filter(
        ({ holder, index }) =>
          !busyOrFailed.has(holder) &&
          !shards.has(index) &&
          !tried.some((copy) => copy.holder === holder && copy.index === index),
      );
      const bad = ({ state }: Copy): number => Number(state === 'bad');
      const duplicate = (copy: Copy): number => Number([...running].some(({ index }) => index === copy.index));
      untried.sort((a, b) => bad(a) - bad(b) || duplicate(a) - duplicate(b) || expectedMs(a) - expectedMs(b));
      return untried[0];
    };
    const request = (copy: Copy): void => {
      busyOrFailed.add(copy.holder);
      tried.push(copy);
      running.add(copy);
      void this.#fetchAndTime(placement, copy, signal, !unchecked)
        .then((bytes) => {
          busyOrFailed.delete(copy.holder);
          if (!bytes || signal.aborted) return;
          shards.set(copy.index, bytes);
          unchecked?.set(copy.index, copy);
        })
        .catch((error: unknown) => {
          if (!(error instanceof Refusal || error instanceof Unreachable)) failure ??= { error };
        })
        .finally(() => {
          running.delete(copy);
          settled.notify();
        });
    };

    let hedges = 0;
    while (shards.size < placement.k) {
      while (shards.size + running.size < placement.k + hedges) {
        const copy = bestUntried();
        if (!copy) break;
        request(copy);
      }
      const waitingFor = running.size;
      if (waitingFor === 0) return;
      const lateMs = this.#hasTiming
        ? 3 * this.#typicalMs
        : Math.min(UNTIMED.longestMs, shardBytesOf(placement) / UNTIMED.bytesPerMs);
      const ms = Math.min(LONGEST_HEDGE_MS, Math.max(SHORTEST_HEDGE_MS, lateMs) * 2 ** hedges);
      const oneEnded = await settled.until(() => running.size < waitingFor, { signal, limit: { clock, ms } });
      if (!oneEnded) hedges++;
      if (failure) throw failure.error;
    }
  }

  async #fetchAndTime(
    placement: Placement,
    copy: Copy,
    signal: AbortSignal,
    checksBody: boolean,
  ): Promise<Uint8Array | undefined> {
    const { clock } = this.inventory.env;
    const { holder } = copy;
    const startedAt = clock.elapsed();
    this.#openRequests.set(holder, (this.#openRequests.get(holder) ?? 0) + 1);
    let bytes: Uint8Array | undefined;
    try {
      bytes = await fetchShard(this.inventory, placement, copy, signal, checksBody);
      return bytes;
    } finally {
      const tookMs = clock.elapsed() - startedAt;
      this.#openRequests.set(holder, this.#openRequests.get(holder)! - 1);
      const before = this.#delaysMs.get(holder) ?? tookMs;
      // A request that failed, or was aborted because others were quicker, gives no true time. Its holder is put down
      // as several times slower than is typical, so that later packs ask the others first.
      this.#delaysMs.set(
        holder,
        bytes ? 0.7 * before + 0.3 * tookMs : Math.max(before, 4 * tookMs, 4 * this.#typicalMs),
      );
      // Small shards are left out of the average, or every shard of full size would seem late.
      if (bytes && shardBytesOf(placement) > 100_000) {
        this.#typicalMs = this.#hasTiming ? 0.7 * this.#typicalMs + 0.3 * tookMs : tookMs;
        this.#hasTiming = true;
      }
    }
  }
}
