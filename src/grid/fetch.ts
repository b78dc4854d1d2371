import { transferable } from '../base/bytes.js';
import { SECOND } from '../base/clock.js';
import { isDiskFull } from '../base/errors.js';
import type { HolderId, PackId } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { type GetOptions, PackUnavailable } from '../base/pack-store.js';
import { Changes, withController } from '../base/waiting.js';
import { checkShardTask, decodePack } from '../erasure/coding-tasks.js';
import { shardBytesOf, shardName } from '../erasure/shard.js';
import { Refusal, Unreachable } from '../peer/holder.js';
import type { Inventory } from './inventory.js';
import { type Member, noteLoss, noteSpeed } from './roster.js';
import type { Copy, Placement } from './shard-map.js';

type Shards = Map<number, Uint8Array>;

const SHORTEST_HEDGE_MS = 200;
const LONGEST_HEDGE_MS = 30 * SECOND;
/** Until a shard has been timed, one is late below this rate. Asking more holders too soon only crowds a slow line. */
const UNTIMED = { bytesPerMs: 1000, longestMs: 3 * SECOND };

/** Whether `bytes` are that shard. They may have moved to new memory, which is returned. */
async function checked(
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

/** A bad shard is a missing shard, counted against its holder. */
export function markBad(inventory: Inventory, placement: Placement, member: Member, copy: Copy): void {
  if (!placement.copies.includes(copy)) return;
  if (copy.state === 'live') noteLoss(member.record, 1);
  inventory.map.setCopy(placement, member.id, copy.index, copy.state === 'deleted' ? undefined : 'bad');
  inventory.env.log.warn(
    { holder: member.name, shard: shardName(placement.id, copy.index) },
    'A shard is bad or missing',
  );
  inventory.announceWork();
}

/** Reads one shard from its holder. Undefined if it is bad, which is recorded. @throws Refusal, Unreachable */
export async function fetchShard(
  inventory: Inventory,
  placement: Placement,
  copy: Copy,
  signal: AbortSignal,
): Promise<Uint8Array | undefined> {
  const member = inventory.roster.get(copy.holder);
  if (!member?.holder) throw new Unreachable('It is offline.');
  const startedAt = inventory.env.clock.elapsed();
  const fetched = await member.holder.get(shardName(placement.id, copy.index), signal);
  noteSpeed(member.record, fetched?.length ?? 0, inventory.env.clock.elapsed() - startedAt);
  const bytes = await checked(inventory, placement, copy.index, fetched);
  if (!bytes) markBad(inventory, placement, member, copy);
  else if (copy.state === 'bad' && placement.copies.includes(copy)) {
    inventory.map.setCopy(placement, member.id, copy.index, 'live');
    inventory.announceWork();
  }
  return bytes;
}

/** Gets packs from the first k holders to deliver. It asks k, and more only when one is late or fails. */
export class Fetcher {
  /** How long each holder has lately taken for a shard. One that was overtaken is asked last. */
  readonly #delaysMs = new Map<HolderId, number>();
  readonly #asked = new Map<HolderId, number>();
  #usualMs = SHORTEST_HEDGE_MS / 3;
  #isTimed = false;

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

  async get(pack: PackId, { signal, holdersOnly }: GetOptions): Promise<Uint8Array> {
    const { map, inbox, changes, env } = this.inventory;
    const spareShards = (placement: Placement): number =>
      new Set(
        [...this.#sources(placement), ...(holdersOnly ? [] : this.#localIndexes(placement))].map(({ index }) => index),
      ).size - placement.k;
    const canBeRebuilt = (): boolean => map.everyLayoutOf(pack).some((placement) => spareShards(placement) >= 0);
    await changes.until(() => canBeRebuilt() || !this.absentFor(pack).some(this.isArriving), { signal });

    for (const layout of [...map.everyLayoutOf(pack)].sort((a, b) => spareShards(b) - spareShards(a))) {
      const shards: Shards = new Map();
      if (!holdersOnly) await this.#readLocal(layout, shards);
      const worthKeeping = !holdersOnly && this.absentFor(pack).length > 0 && inbox.usedBytes < LIMITS.inboxBytes;
      if (spareShards(layout) < 0 && !worthKeeping) continue;
      const local = new Set(shards.keys());
      await withController([signal], (race) => this.#download(layout, shards, race.signal));
      if (shards.size >= layout.k) {
        const chosen = [...shards.values()].slice(0, layout.k);
        const { id, packBytes, k, m } = layout;
        const input = { layout: { id, pack, packBytes, k, m }, shards: chosen };
        const sealed = await env.workers.run(decodePack, input, transferable(...chosen));
        await inbox.remove(layout.id);
        return sealed;
      }
      if (worthKeeping)
        await this.#keep(
          layout,
          [...shards].filter(([index]) => !local.has(index)),
        );
    }
    throw new PackUnavailable(this.absentFor(pack).map(({ name }) => name));
  }

  #localIndexes({ id }: Placement): { index: number }[] {
    return [...this.inventory.outbox.indexesOf(id), ...this.inventory.inbox.indexesOf(id)].map((index) => ({ index }));
  }

  #sources({ copies }: Placement): Copy[] {
    return copies.filter(({ holder }) => this.inventory.roster.get(holder)?.holder);
  }

  async #readLocal(layout: Placement, shards: Shards): Promise<void> {
    for (const box of [this.inventory.outbox, this.inventory.inbox]) {
      for (const index of box.indexesOf(layout.id)) {
        if (shards.size >= layout.k || shards.has(index)) continue;
        const bytes = await checked(this.inventory, layout, index, await box.read(shardName(layout.id, index)));
        if (bytes) shards.set(index, bytes);
        else await box.remove(layout.id, [index]);
      }
    }
  }

  async #keep(layout: Placement, shards: [number, Uint8Array][]): Promise<void> {
    for (const [index, bytes] of shards) {
      await this.inventory.inbox.add(shardName(layout.id, index), [bytes]).catch((error: unknown) => {
        if (!isDiskFull(error)) throw error;
      });
    }
  }

  async #download(layout: Placement, shards: Shards, signal: AbortSignal): Promise<void> {
    const { clock } = this.inventory.env;
    const settled = new Changes();
    const tried = new Set<HolderId>();
    const running = new Set<Copy>();
    let failure: { error: unknown } | undefined;
    const cost = ({ holder }: Copy): number =>
      (this.#delaysMs.get(holder) ?? 0) + (this.#asked.get(holder) ?? 0) * this.#usualMs;
    const askNext = (): boolean => {
      const untried = this.#sources(layout).filter(({ holder, index }) => !tried.has(holder) && !shards.has(index));
      // A shard that failed once is the last resort, but it is one: the fault may have passed.
      const doubt = ({ state }: Copy): number => Number(state === 'bad');
      const twin = (copy: Copy): number => Number([...running].some(({ index }) => index === copy.index));
      const [copy] = untried.sort((a, b) => doubt(a) - doubt(b) || twin(a) - twin(b) || cost(a) - cost(b));
      if (!copy) return false;
      tried.add(copy.holder);
      running.add(copy);
      void this.#timed(layout, copy, signal)
        .then((bytes) => bytes && !signal.aborted && shards.set(copy.index, bytes))
        .catch((error: unknown) => {
          if (!(error instanceof Refusal || error instanceof Unreachable)) failure ??= { error };
        })
        .finally(() => {
          running.delete(copy);
          settled.notify();
        });
      return true;
    };

    let spare = 0;
    while (shards.size < layout.k) {
      while (shards.size + running.size < layout.k + spare && askNext());
      const waitingFor = running.size;
      if (waitingFor === 0) return;
      const lateMs = this.#isTimed
        ? 3 * this.#usualMs
        : Math.min(UNTIMED.longestMs, shardBytesOf(layout) / UNTIMED.bytesPerMs);
      const ms = Math.min(LONGEST_HEDGE_MS, Math.max(SHORTEST_HEDGE_MS, lateMs) * 2 ** spare);
      if (!(await settled.until(() => running.size < waitingFor, { signal, limit: { clock, ms } }))) spare++;
      if (failure) throw failure.error;
    }
  }

  async #timed(layout: Placement, copy: Copy, signal: AbortSignal): Promise<Uint8Array | undefined> {
    const { clock } = this.inventory.env;
    const { holder } = copy;
    const startedAt = clock.elapsed();
    this.#asked.set(holder, (this.#asked.get(holder) ?? 0) + 1);
    let bytes: Uint8Array | undefined;
    try {
      return (bytes = await fetchShard(this.inventory, layout, copy, signal));
    } finally {
      const tookMs = clock.elapsed() - startedAt;
      this.#asked.set(holder, this.#asked.get(holder)! - 1);
      const before = this.#delaysMs.get(holder) ?? tookMs;
      this.#delaysMs.set(holder, bytes ? 0.7 * before + 0.3 * tookMs : Math.max(before, 4 * tookMs, 4 * this.#usualMs));
      if (bytes && shardBytesOf(layout) > 100_000) {
        this.#usualMs = this.#isTimed ? 0.7 * this.#usualMs + 0.3 * tookMs : tookMs;
        this.#isTimed = true;
      }
    }
  }
}
