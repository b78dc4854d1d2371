import { firstOf, inBatches } from '../base/collections.js';
import { inSlices, Semaphore, yieldToEventLoop } from '../base/concurrency.js';
import type { Database } from '../base/database.js';
import { NO_ROW } from '../base/id-table.js';
import type { HolderId, LayoutId, PackId, ShardName } from '../base/ids.js';
import type { Write } from '../base/key-values.js';
import { encodeRecord } from '../base/records.js';
import { type Layout, shardName } from '../erasure/shard.js';
import { ALL_PREFIXES } from '../peer/store/shard-digest.js';
import { Census, type PackGroup } from './census.js';
import { ExpectedDigests } from './expected-digest.js';
import { LayoutTable } from './layout-table.js';
import { compareCopies, type Copy, decodePlacement, type Placement } from './placement.js';
import type { NeededPacks } from './settings.js';

const PREFIX = 'layout:';
const LAYOUTS_IN_WRITE = 250;
const SHARDS_IN_PART = 4000;
/** The placements that nobody holds any more are cleared away when there are this many, or twice as many as last time. */
const FEWEST_TO_CLEAR = 4096;

/** One shard at one holder. It costs less than a `Placement`, and does not follow changes. */
export interface HeldShard extends Pick<Copy, 'state'>, Pick<Layout, 'packBytes' | 'k' | 'm'> {
  name: ShardName;
  isMarked: boolean;
}

/**
 * Where every shard is. It is a cache: the holders' lists and headers rebuild it. Changes are saved by `save`.
 *
 * Placements are stored compactly, and become objects when they are asked for. For as long as anyone holds such an object,
 * everyone gets the same one, and it shows every change.
 */
export class ShardMap {
  /** Grows with every change. */
  version = 0;
  readonly expected = new ExpectedDigests();
  readonly #table = new LayoutTable();
  readonly #census = new Census();
  /** By row. */
  readonly #handedOut = new Map<number, WeakRef<Placement>>();
  #clearAt = FEWEST_TO_CLEAR;
  readonly #watchers = new Set<{ holder: HolderId; changed: Set<ShardName> }>();
  readonly #unsaved = new Set<LayoutId>();
  readonly #saving = new Semaphore();

  private constructor(
    private readonly database: Database,
    private readonly needs: NeededPacks,
  ) {}

  static async load(database: Database, needs: NeededPacks): Promise<ShardMap> {
    const map = new ShardMap(database, needs);
    for await (const batch of database.batches(PREFIX))
      for (const [, bytes] of batch) map.#insert(decodePlacement(bytes));
    for await (const packs of inSlices(needs.needed()))
      for (const pack of packs) if (map.#census.keyOf(pack) === undefined) map.#regroup(pack);
    needs.onNeedChange((pack) => map.#regroup(pack));
    return map;
  }

  has(id: LayoutId): boolean {
    return this.#table.layouts.rowOf(id) !== NO_ROW;
  }

  get(id: LayoutId): Placement | undefined {
    const row = this.#table.layouts.rowOf(id);
    return row === NO_ROW ? undefined : this.#placementAt(row);
  }

  /** The map may change meanwhile. A layout that is there throughout is given once. */
  *all(): Generator<Placement> {
    const { layouts } = this.#table;
    for (const row of layouts.rows()) if (layouts.has(row)) yield this.#placementAt(row);
  }

  /** Every pack that has a layout. */
  packs(): PackId[] {
    return this.#table.packs();
  }

  /** Every pack that has a layout or is needed is in one of these. */
  groups(): PackGroup[] {
    return this.#census.groups();
  }

  neededGroups(): PackGroup[] {
    return this.groups().filter(({ kind }) => kind);
  }

  groupsToCleanUp(): PackGroup[] {
    return this.groups().filter(({ needsCleanUp }) => needsCleanUp);
  }

  /** Text that is the same for packs of one group that also need about the same room. */
  likenessOf(pack: PackId): string {
    const rooms = this.#table.rowsOfPack(pack).map((row) => this.#table.roomAt(row));
    return `${rooms.join('')} ${this.#census.keyOf(pack)}`;
  }

  /** The layouts of a pack that are not to be deleted. */
  ofPack(pack: PackId): Placement[] {
    return this.everyLayoutOf(pack).filter(({ doomedAt }) => doomedAt === undefined);
  }

  /** The layouts of a pack, with those that are marked for deletion. Their shards can still be read. */
  everyLayoutOf(pack: PackId): Placement[] {
    return this.#table.rowsOfPack(pack).map((row) => this.#placementAt(row));
  }

  /** The holder's shards whose names start with one of these prefixes, in no order. */
  shardsAt(holder: HolderId, prefixes: readonly string[]): HeldShard[] {
    const table = this.#table;
    const isWanted = new Uint8Array(256);
    for (const prefix of prefixes) isWanted[parseInt(prefix, 16)] = 1;
    return table.layouts
      .rows((row) => isWanted[table.layouts.firstByteAt(row)] === 1)
      .flatMap((row) =>
        table.copiesAt(row, holder).map(({ index, state }) => {
          const { packBytes, k, m } = table.sizeAt(row);
          const name = shardName(table.layouts.idAt(row), index);
          return { name, state, packBytes, k, m, isMarked: table.isMarkedAt(row) };
        }),
      );
  }

  /** The holder's shards from a prefix on, a few prefixes at a time, since all may be too many for memory. */
  async *partsAt(holder: HolderId, fromPrefix = ''): AsyncGenerator<HeldShard[]> {
    const partCount = Math.max(1, Math.ceil(this.expected.countAt(holder) / SHARDS_IN_PART));
    const wanted = ALL_PREFIXES.filter((prefix) => prefix >= fromPrefix);
    for (const prefixes of inBatches(wanted, Math.ceil(ALL_PREFIXES.length / partCount))) {
      yield this.shardsAt(holder, prefixes);
      if (partCount > 1) await yieldToEventLoop();
    }
  }

  /** Returns the layout's placement, which is new only if the layout was unknown. */
  add(layout: Layout, foundAt?: number): Placement {
    const known = this.get(layout.id);
    if (known) return known;
    this.#noteChange(layout.id);
    return this.#placementAt(this.#insert({ ...layout, copies: [], foundAt }));
  }

  change(placement: Placement, fields: Partial<Placement>): void {
    const before = placement.copies;
    Object.assign(placement, fields);
    const row = this.#rowOf(placement);
    if (row === NO_ROW) return;
    for (const copy of before) if (!placement.copies.includes(copy)) this.#noteCopy(placement, copy, -1);
    for (const copy of placement.copies) if (!before.includes(copy)) this.#noteCopy(placement, copy, 1);
    this.#table.update(row, placement);
    this.#regroup(placement.pack);
    this.#noteChange(placement.id);
  }

  /** Records what a holder has of one shard; with no state, that it has nothing. */
  setCopy(placement: Placement, holder: HolderId, index: number, state: Copy['state'] | undefined): void {
    const copies = placement.copies.filter((copy) => copy.holder !== holder || copy.index !== index);
    if (state) copies.push({ holder, index, state });
    this.change(placement, { copies: copies.sort(compareCopies) });
  }

  /** Runs work that asks a holder something. The set that it is given collects the shards there whose records change meanwhile. */
  async watching<T>(holder: HolderId, work: (changed: ReadonlySet<ShardName>) => Promise<T>): Promise<T> {
    const watcher = { holder, changed: new Set<ShardName>() };
    this.#watchers.add(watcher);
    try {
      return await work(watcher.changed);
    } finally {
      this.#watchers.delete(watcher);
    }
  }

  forget(placement: Placement): void {
    const row = this.#rowOf(placement);
    if (row === NO_ROW) return;
    for (const copy of placement.copies) this.#noteCopy(placement, copy, -1);
    this.#table.remove(row);
    this.#handedOut.delete(row);
    this.#regroup(placement.pack);
    this.#noteChange(placement.id);
  }

  /** @param durable Also sync to disk, with everything that was saved before. */
  save(durable = false): Promise<void> {
    return this.#saving.run(async () => {
      // What changes from now on comes last in the set, and is left to the next save.
      for (let left = this.#unsaved.size; left > LAYOUTS_IN_WRITE; left -= LAYOUTS_IN_WRITE)
        await this.#saveSome(false);
      await this.#saveSome(durable);
    });
  }

  async #saveSome(durable: boolean): Promise<void> {
    const ids = firstOf(this.#unsaved, LAYOUTS_IN_WRITE);
    const writes = ids.map((id): Write => {
      this.#unsaved.delete(id);
      const row = this.#table.layouts.rowOf(id);
      return row === NO_ROW
        ? { type: 'del', key: PREFIX + id }
        : { type: 'put', key: PREFIX + id, value: encodeRecord(this.#table.placementAt(row)) };
    });
    try {
      // Level skips an empty batch, and with it the sync of earlier writes.
      if (durable) writes.push({ type: 'del', key: PREFIX });
      await this.database.write(writes, durable);
    } catch (error) {
      for (const id of ids) this.#unsaved.add(id);
      throw error;
    }
  }

  #insert(placement: Placement): number {
    const row = this.#table.add(placement);
    for (const copy of placement.copies) this.#noteCopy(placement, copy, 1);
    this.#regroup(placement.pack);
    return row;
  }

  #placementAt(row: number): Placement {
    const held = this.#handedOut.get(row)?.deref();
    if (held) return held;
    if (this.#handedOut.size >= this.#clearAt) this.#clearUnheld();
    const placement = this.#table.placementAt(row);
    this.#handedOut.set(row, new WeakRef(placement));
    return placement;
  }

  /** Frees what is left of the placements that nobody holds any more. */
  #clearUnheld(): void {
    for (const [row, reference] of this.#handedOut) if (!reference.deref()) this.#handedOut.delete(row);
    this.#clearAt = Math.max(FEWEST_TO_CLEAR, 2 * this.#handedOut.size);
  }

  /** `NO_ROW` if it has been forgotten, even if its layout has been added anew since. */
  #rowOf(placement: Placement): number {
    const row = this.#table.layouts.rowOf(placement.id);
    return this.#handedOut.get(row)?.deref() === placement ? row : NO_ROW;
  }

  #noteCopy({ id }: Placement, copy: Copy, change: 1 | -1): void {
    this.expected.note(id, copy, change);
    for (const { holder, changed } of this.#watchers)
      if (holder === copy.holder) changed.add(shardName(id, copy.index));
  }

  #noteChange(id: LayoutId): void {
    this.version++;
    this.#unsaved.add(id);
  }

  #regroup(pack: PackId): void {
    const table = this.#table;
    const rows = table.rowsOfPack(pack);
    const kind = this.needs.kindOf(pack);
    if (rows.length === 0 && !kind) return this.#census.remove(pack);
    const key = `${kind} ${rows.map((row) => table.shapeAt(row)).join('')}`;
    const needsCleanUp = (row: number): boolean =>
      table.isMarkedAt(row) || table.copiesAt(row).some(({ state }) => state !== 'live');
    const bytes = rows.length > 0 ? table.sizeAt(rows[0]!).packBytes : 0;
    this.#census.put(pack, key, bytes, () => ({ kind, needsCleanUp: rows.some(needsCleanUp) }));
  }
}
