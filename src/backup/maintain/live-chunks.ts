import { ensure, groupBy, sum } from '../../base/collections.js';
import { inSlices } from '../../base/concurrency.js';
import { DibsError, Interrupted } from '../../base/errors.js';
import { Column, IdTable, NO_ROW } from '../../base/id-table.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import { NewerFormat } from '../../base/records.js';
import { type ChunkVisitor, visitChunks } from '../browse/visit-chunks.js';
import { decodeRefs, type ReadListingChunk, type Ref, refsBelow } from '../format/content.js';
import type { Snapshot } from '../format/snapshot.js';
import type { ChunkLocation } from '../repository/chunk-index.js';
import { ChunkMissing, type Repository } from '../repository/repository.js';
import { ChunkSet } from '../repository/chunk-set.js';

const LISTS_IN_SLICE = 200;

/** One bit for each chunk of each pack. */
class ChunkBits {
  readonly #packs = new IdTable<PackId>(32);
  readonly #firstBit = new Column(Float64Array);
  readonly #chunks = new Column();
  readonly #words = new Column();
  #end = 0;

  /** Returns the pack's row. All its bits are off. */
  addPack(pack: PackId, chunks: number): number {
    const row = this.#packs.add(pack);
    this.#firstBit.set(row, this.#end);
    this.#chunks.set(row, chunks);
    this.#end += chunks;
    return row;
  }

  rowOf(pack: PackId): number {
    return this.#packs.rowOf(pack);
  }

  get(row: number, position: number): boolean {
    const bit = this.#firstBit.get(row) + position;
    return (this.#words.get(bit >>> 5) & (1 << bit)) !== 0;
  }

  set(row: number, position: number, isOn: boolean): void {
    const bit = this.#firstBit.get(row) + position;
    const word = this.#words.get(bit >>> 5);
    this.#words.set(bit >>> 5, isOn ? word | (1 << bit) : word & ~(1 << bit));
  }

  positionsOn(row: number): number[] {
    const positions: number[] = [];
    for (let position = 0; position < this.#chunks.get(row); position++)
      if (this.get(row, position)) positions.push(position);
    return positions;
  }
}

/** Returns a test that passes each id once. */
function firstVisits(): (id: ChunkId) => boolean {
  const visited = new IdTable<ChunkId>(32);
  return (id) => {
    if (visited.rowOf(id) !== NO_ROW) return false;
    visited.add(id);
    return true;
  };
}

/** What a prune knows of which chunks are needed. */
export type Liveness = Pick<LiveChunks, 'add' | 'deadBytes' | 'hasAny' | 'hasSeen' | 'liveIn'>;

/**
 * The mark phase of a prune: finds which chunks of which packs the snapshots need. It gathers the ids from the snapshots'
 * listings, and then goes once through the tables of the catalog's packs. A chunk that is in several packs is live only in
 * the best of them, so that its other copies can be freed.
 */
export class LiveChunks {
  readonly #wanted: ChunkSet;
  readonly #isFirstVisit = firstVisits();
  readonly #snapshots = new Map<string, Snapshot>();
  #live = new ChunkBits();
  /** Of the catalog, when the last pass through its packs began. */
  #generation: number | undefined;
  readonly #deadBytes = new Map<PackId, number>();

  constructor(
    private readonly repository: Repository,
    private readonly signal: AbortSignal,
    private readonly onProgress?: (packs: number) => void,
  ) {
    this.#wanted = new ChunkSet(repository.catalog.packs.chunkCount);
  }

  async add(snapshots: readonly Snapshot[]): Promise<void> {
    const wanted = this.#wanted;
    const { catalog } = this.repository;
    const countBefore = this.#snapshots.size;
    for (const snapshot of snapshots) {
      if (this.#snapshots.has(snapshot.id)) continue;
      this.#snapshots.set(snapshot.id, snapshot);
      await this.#readOf(snapshot, (read) => this.#want(snapshot, read));
    }
    if (this.#snapshots.size === countBefore && this.#generation === catalog.generation) return;
    this.#generation = catalog.generation;
    await catalog.withoutReopening(() => this.#findInPacks());
    if (!wanted.areAllFound) await this.#throwForMissingChunk();
  }

  /** False for a pack that has entered the catalog since the marking. Nothing is known of its chunks. */
  hasSeen(pack: PackId): boolean {
    return this.#live.rowOf(pack) !== NO_ROW;
  }

  /** Whether the chunk at one of these places is marked. */
  hasAny(places: readonly ChunkLocation[]): boolean {
    return places.some(({ pack, position }) => this.hasSeen(pack) && this.#live.get(this.#live.rowOf(pack), position));
  }

  liveIn(pack: PackId): number[] {
    const row = this.#live.rowOf(pack);
    if (row === NO_ROW)
      throw new DibsError('Pruning stopped, because the catalog has changed. Nothing that is needed was deleted.');
    return this.#live.positionsOn(row);
  }

  /** How much of the pack no snapshot needs. It is an estimate, because chunks are compressed together. */
  deadBytes(pack: PackId): number {
    const { catalog } = this.repository;
    const { bytes, chunks } = catalog.packs.get(pack)!;
    const live = this.liveIn(pack);
    if (live.length === 0) return bytes;
    if (live.length === chunks) return 0;
    return ensure(this.#deadBytes, pack, () => {
      const { table } = catalog.packRecord(pack);
      const lengthOf = (position: number): number => table.lengthAt(position);
      return Math.floor(bytes * (1 - sum(live, lengthOf) / sum(Array(chunks).keys(), lengthOf)));
    });
  }

  /** The lists of large files' chunks are most of the listings. They are read last, in the order in which the cache has them. */
  async #want({ root }: Snapshot, read: ReadListingChunk): Promise<void> {
    const wanted = this.#wanted;
    const lists: Ref[] = [];
    const isNew = (id: ChunkId): boolean => {
      wanted.add(id);
      return this.#isFirstVisit(id);
    };
    await visitChunks(root, read, {
      chunk: isNew,
      takesRefs(refs, depth) {
        if (depth === 0) wanted.addRefs(refs);
        if (depth === 1) lists.push(...decodeRefs(refs).filter(({ id }) => id && isNew(id)));
        return depth <= 1;
      },
    });
    const byFirstByte = [...groupBy(lists, ({ id }) => parseInt(id!.slice(0, 2), 16))].sort(([a], [b]) => a - b);
    for await (const some of inSlices(
      byFirstByte.flatMap(([, refs]) => refs),
      LISTS_IN_SLICE,
    )) {
      for (const list of some) wanted.addRefs(await refsBelow(list, read));
    }
  }

  async #findInPacks(): Promise<void> {
    const { catalog } = this.repository;
    const live = new ChunkBits();
    /** For each pack, the positions of the chunks that an earlier pack seems to have too. */
    const repeated = new Map<PackId, number[]>();
    let done = 0;
    this.#wanted.forgetFinds();
    for await (const tables of catalog.tables()) {
      this.signal.throwIfAborted();
      for (const [pack, table] of tables) {
        const row = live.addPack(pack, table.count);
        this.#wanted.findAll(table, (position, isAgain) => {
          live.set(row, position, true);
          if (isAgain) ensure(repeated, pack, () => []).push(position);
        });
      }
      done += tables.length;
      this.onProgress?.(done);
    }
    for await (const slice of inSlices(repeated, 10))
      for (const [pack, positions] of slice) this.#keepBestCopies(live, pack, positions);
    this.#live = live;
    this.#deadBytes.clear();
  }

  /** The cache's index goes by whole ids, so only true copies of a chunk stop being live. */
  #keepBestCopies(live: ChunkBits, pack: PackId, positions: number[]): void {
    const { repository } = this;
    const { table } = repository.catalog.packRecord(pack);
    for (const position of positions) {
      const id = table.idAt(position);
      const places = repository.catalog.locationsOf(id).filter((place) => live.rowOf(place.pack) !== NO_ROW);
      const best = repository.locate(id, places);
      if (!best) continue;
      // One place may be listed twice, as when release 0.1.0 has finished what this version had begun to index.
      for (const place of places) live.set(live.rowOf(place.pack), place.position, false);
      live.set(live.rowOf(best.pack), best.position, true);
    }
  }

  /** The chunk may be in a pack that the cache has lost track of. That pack would look dead and be deleted, so the prune stops. */
  async #throwForMissingChunk(): Promise<never> {
    const isFirstVisit = firstVisits();
    for (const snapshot of this.#snapshots.values()) {
      const chunk: ChunkVisitor['chunk'] = (id, kind) => {
        if (!this.#wanted.wasFound(id)) throw new ChunkMissing();
        return kind === 'listing' && isFirstVisit(id);
      };
      await this.#readOf(snapshot, (read) => visitChunks(snapshot.root, read, { chunk }));
    }
    throw new ChunkMissing();
  }

  #readOf({ id }: Snapshot, work: (read: ReadListingChunk) => Promise<void>): Promise<void> {
    return work(this.repository.listingReader(this.signal)).catch((cause: unknown) => {
      if (!(cause instanceof DibsError) || cause instanceof Interrupted || cause instanceof NewerFormat) throw cause;
      const advice = `If it is lost for good: dibs snapshot remove ${id.slice(0, 8)}`;
      throw new DibsError(
        `No space was freed, because snapshot ${id.slice(0, 8)} cannot be read. ${cause.message}\n${advice}`,
        { cause },
      );
    });
  }
}
