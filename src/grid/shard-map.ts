import { z } from 'zod';
import { ensure } from '../base/collections.js';
import { Semaphore } from '../base/concurrency.js';
import type { Database } from '../base/database.js';
import type { HolderId, LayoutId, PackId } from '../base/ids.js';
import type { Write } from '../base/key-values.js';
import { countSchema, decodeRecord, encodeRecord, hexSchema } from '../base/records.js';
import type { Layout } from '../erasure/shard.js';
import { ExpectedDigests } from './expected-digest.js';

const PREFIX = 'layout:';

const copySchema = z.object({
  holder: z.string() as unknown as z.ZodType<HolderId>,
  index: countSchema,
  /**
   * `live`: acknowledged and not known to be lost. `bad`: it failed a check. `surplus`: to be deleted.
   * `deleted`: readable only until the holder's delete delay is over.
   */
  state: z.enum(['live', 'bad', 'surplus', 'deleted']),
});

const placementSchema = z.object({
  id: hexSchema<LayoutId>(32),
  pack: hexSchema<PackId>(64),
  packBytes: countSchema,
  k: countSchema,
  m: countSchema,
  copies: z.array(copySchema),
  /** When it was first seen at a holder. It is unset for a layout that this node made. */
  foundAt: z.number().optional(),
  /** It takes the place of something that is to be deleted, so it may use the room that holders keep for pruning. */
  replacement: z.boolean().optional(),
  /**
   * Set when the layout is marked for deletion: it may go once a head of this generation is safely published. This is a
   * generation and not a time. The name is stored in the cache, so it stays.
   */
  doomedAt: countSchema.optional(),
  /**
   * Set by an early repair, made for holders that may be back soon. Until this time the pack keeps the shards and
   * layouts that their return makes surplus, so that their next absence needs no second repair.
   */
  keepSurplusUntil: z.number().optional(),
});

/** One shard of a layout at one holder. `index` says which of the k + m shards it is. */
export type Copy = z.infer<typeof copySchema>;
/**
 * A `Layout` together with where its shards are, and what the owner means to do with them.
 *
 * A `Layout` is one coding of one pack: its k, its m and its id. Every shard's header states it, and it never changes.
 * A `Placement` is the owner's record of that layout, and changes as shards are sent, lost and deleted. Each layout has
 * one placement, under the same id. A pack has several layouts while it is being recoded.
 */
export type Placement = z.infer<typeof placementSchema>;

/** A copy with the placement that it belongs to, which is enough to name the shard to its holder. */
export interface PlacedCopy {
  placement: Placement;
  copy: Copy;
}

/**
 * The largest set of live copies in which no holder and no index appears twice. Margins count only these: two copies of
 * one index are one shard to the decoder, and two shards at one holder are lost together.
 * @param counts Which holders to take into account.
 */
export function independentCopies({ copies }: Placement, counts: (holder: HolderId) => boolean): Copy[] {
  const live = copies.filter(({ state, holder }) => state === 'live' && counts(holder));
  const firstOverlapping = (copy: Copy): Copy | undefined =>
    live.find(({ holder, index }) => holder === copy.holder || index === copy.index);
  if (live.every((copy) => firstOverlapping(copy) === copy)) return live;
  const byIndex = new Map<number, Copy>();
  // Some copies overlap, so find a maximum matching of holders to indexes by augmenting paths. A holder whose index is
  // taken gets it only if the holder that has it can move to another index of its own.
  const assignIndex = (holder: HolderId, tried: Set<number>): boolean =>
    live.some((copy) => {
      if (copy.holder !== holder || tried.has(copy.index)) return false;
      tried.add(copy.index);
      const assigned = byIndex.get(copy.index);
      if (assigned && !assignIndex(assigned.holder, tried)) return false;
      byIndex.set(copy.index, copy);
      return true;
    });
  for (const holder of new Set(live.map((copy) => copy.holder))) assignIndex(holder, new Set());
  return [...byIndex.values()];
}

/** Where every shard is. It is a cache: the holders' lists and headers rebuild it. Changes are saved by `save`. */
export class ShardMap {
  /** Grows with every change. */
  version = 0;
  readonly #placements = new Map<LayoutId, Placement>();
  readonly #byPack = new Map<PackId, Placement[]>();
  readonly #needingCleanUp = new Set<Placement>();
  /** The `version` at which each copy was recorded. */
  readonly #changedAt = new WeakMap<Copy, number>();
  readonly #unsaved = new Set<LayoutId>();
  readonly #saving = new Semaphore();
  /** As `expectedDigest` last sorted them, with newer ones at the end. It may still have forgotten ones. */
  #sortedById: Placement[] = [];
  #expected: { version: number; digests: ExpectedDigests } | undefined;

  private constructor(private readonly database: Database) {}

  static async load(database: Database): Promise<ShardMap> {
    const map = new ShardMap(database);
    for await (const [, bytes] of database.entries(PREFIX))
      map.#insert(decodeRecord(placementSchema, bytes, 'The cache'));
    map.#unsaved.clear();
    return map;
  }

  get(id: LayoutId): Placement | undefined {
    return this.#placements.get(id);
  }

  all(): Iterable<Placement> {
    return this.#placements.values();
  }

  /** The digest that the holder's list has if it agrees with this map. Undefined if the whole list must be read. */
  expectedDigest(holder: HolderId): string | undefined {
    if (this.#expected?.version !== this.version) {
      // Sorting what is nearly sorted costs little, so the order is kept between calls.
      const kept = this.#sortedById.filter((each) => this.#placements.get(each.id) === each);
      this.#sortedById = kept.sort((a, b) => (a.id < b.id ? -1 : 1));
      this.#expected = { version: this.version, digests: new ExpectedDigests(this.#sortedById) };
    }
    return this.#expected.digests.of(holder);
  }

  /** The layouts of a pack that are not to be deleted. */
  ofPack(pack: PackId): Placement[] {
    return this.everyLayoutOf(pack).filter(({ doomedAt }) => doomedAt === undefined);
  }

  /** The layouts of a pack, with those that are marked for deletion. Their shards can still be read. */
  everyLayoutOf(pack: PackId): Placement[] {
    return this.#byPack.get(pack) ?? [];
  }

  /** The layouts that are marked for deletion, or have a copy that is not live. */
  needingCleanUp(): Iterable<Placement> {
    return this.#needingCleanUp;
  }

  /** Returns the layout's placement, which is new only if the layout was unknown. */
  add(layout: Layout, foundAt?: number): Placement {
    return this.#placements.get(layout.id) ?? this.#insert({ ...layout, copies: [], foundAt });
  }

  change(placement: Placement, fields: Partial<Placement>): void {
    Object.assign(placement, fields);
    this.#noteChange(placement);
  }

  /** Records what a holder has of one shard; with no state, that it has nothing. */
  setCopy(placement: Placement, holder: HolderId, index: number, state: Copy['state'] | undefined): void {
    const copies = placement.copies.filter((copy) => copy.holder !== holder || copy.index !== index);
    if (state) copies.push({ holder, index, state });
    this.change(placement, { copies });
    if (state) this.#changedAt.set(copies.at(-1)!, this.version);
  }

  changedSince(copy: Copy, version: number): boolean {
    return (this.#changedAt.get(copy) ?? 0) > version;
  }

  forget(placement: Placement): void {
    const others = this.everyLayoutOf(placement.pack).filter((each) => each !== placement);
    if (others.length > 0) this.#byPack.set(placement.pack, others);
    else this.#byPack.delete(placement.pack);
    this.#placements.delete(placement.id);
    this.#noteChange(placement);
  }

  /** @param durable Also sync to disk, with everything that was saved before. */
  save(durable = false): Promise<void> {
    return this.#saving.run(async () => {
      const ids = [...this.#unsaved];
      this.#unsaved.clear();
      const writes = ids.map((id): Write => {
        const placement = this.#placements.get(id);
        return placement
          ? { type: 'put', key: PREFIX + id, value: encodeRecord(placement) }
          : { type: 'del', key: PREFIX + id };
      });
      try {
        // Level skips an empty batch, and with it the sync of earlier writes.
        if (durable) writes.push({ type: 'del', key: PREFIX });
        await this.database.write(writes, durable);
      } catch (error) {
        for (const id of ids) this.#unsaved.add(id);
        throw error;
      }
    });
  }

  #insert(placement: Placement): Placement {
    this.#placements.set(placement.id, placement);
    this.#sortedById.push(placement);
    ensure(this.#byPack, placement.pack, () => []).push(placement);
    this.#noteChange(placement);
    return placement;
  }

  #noteChange(placement: Placement): void {
    this.version++;
    this.#unsaved.add(placement.id);
    const needsCleanUp = placement.doomedAt !== undefined || placement.copies.some(({ state }) => state !== 'live');
    if (needsCleanUp && this.#placements.get(placement.id) === placement) this.#needingCleanUp.add(placement);
    else this.#needingCleanUp.delete(placement);
  }
}
