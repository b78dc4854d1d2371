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
  /** When it was first seen at a holder. A layout that this node made has none. */
  foundAt: z.number().optional(),
  /** It takes the place of something that is to be deleted. */
  replacement: z.boolean().optional(),
  /** The intent to delete it, once a head of this generation is safely published. */
  doomedAt: countSchema.optional(),
  /** It was repaired in haste, for holders that may be back soon. Keeping the spare shards stops that recurring. */
  keepSurplusUntil: z.number().optional(),
});

export type Copy = z.infer<typeof copySchema>;
/** A layout, and where its shards are. */
export type Placement = z.infer<typeof placementSchema>;

/** Live copies with no holder and no index twice: each can be lost only with its own holder. */
export function independentCopies({ copies }: Placement, counts: (holder: HolderId) => boolean): Copy[] {
  const live = copies.filter(({ state, holder }) => state === 'live' && counts(holder));
  const firstLike = (copy: Copy): Copy | undefined =>
    live.find(({ holder, index }) => holder === copy.holder || index === copy.index);
  if (live.every((copy) => firstLike(copy) === copy)) return live;
  const byIndex = new Map<number, Copy>();
  // Each holder takes an index, pushing an earlier holder on to another of its own if it must.
  const seat = (holder: HolderId, tried: Set<number>): boolean =>
    live.some((copy) => {
      if (copy.holder !== holder || tried.has(copy.index)) return false;
      tried.add(copy.index);
      const sitting = byIndex.get(copy.index);
      if (sitting && !seat(sitting.holder, tried)) return false;
      byIndex.set(copy.index, copy);
      return true;
    });
  for (const holder of new Set(live.map((copy) => copy.holder))) seat(holder, new Set());
  return [...byIndex.values()];
}

/** Where every shard is. It is a cache: the holders' lists and headers rebuild it. Changes are saved by `save`. */
export class ShardMap {
  /** Grows with every change. */
  version = 0;
  readonly #placements = new Map<LayoutId, Placement>();
  readonly #byPack = new Map<PackId, Placement[]>();
  readonly #needingCleanUp = new Set<Placement>();
  readonly #changedAt = new WeakMap<Copy, number>();
  readonly #unsaved = new Set<LayoutId>();
  readonly #saving = new Semaphore();
  #ordered: Placement[] = [];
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

  /** The digest of the holder's list if nothing has happened to it. Undefined if only the whole list will do. */
  expectedDigest(holder: HolderId): string | undefined {
    if (this.#expected?.version !== this.version) {
      // Sorting what is nearly sorted costs little, so the order is kept between calls.
      const kept = this.#ordered.filter((each) => this.#placements.get(each.id) === each);
      this.#ordered = kept.sort((a, b) => (a.id < b.id ? -1 : 1));
      this.#expected = { version: this.version, digests: new ExpectedDigests(this.#ordered) };
    }
    return this.#expected.digests.of(holder);
  }

  /** The layouts of a pack that are not to be deleted. */
  ofPack(pack: PackId): Placement[] {
    return this.everyLayoutOf(pack).filter(({ doomedAt }) => doomedAt === undefined);
  }

  everyLayoutOf(pack: PackId): Placement[] {
    return this.#byPack.get(pack) ?? [];
  }

  /** Those that are doomed, or have a copy that is not live. */
  needingCleanUp(): Iterable<Placement> {
    return this.#needingCleanUp;
  }

  add(layout: Layout, foundAt?: number): Placement {
    return this.#placements.get(layout.id) ?? this.#insert({ ...layout, copies: [], foundAt });
  }

  change(placement: Placement, fields: Partial<Placement>): void {
    this.#touch(Object.assign(placement, fields));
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
    this.#touch(placement);
  }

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
    this.#ordered.push(placement);
    ensure(this.#byPack, placement.pack, () => []).push(placement);
    this.#touch(placement);
    return placement;
  }

  #touch(placement: Placement): void {
    this.version++;
    this.#unsaved.add(placement.id);
    const needsCleanUp = placement.doomedAt !== undefined || placement.copies.some(({ state }) => state !== 'live');
    if (needsCleanUp && this.#placements.get(placement.id) === placement) this.#needingCleanUp.add(placement);
    else this.#needingCleanUp.delete(placement);
  }
}
