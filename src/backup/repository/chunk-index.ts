import type { Semaphore } from '../../base/concurrency.js';
import type { Database } from '../../base/database.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import type { Write } from '../../base/key-values.js';
import { noteDropped } from '../../platform/memory.js';
import type { PackRecord } from '../format/catalog-records.js';
import type { PackSummaries } from './pack-summaries.js';
import { type ChunkLocation, type ManyPacks, sortedPlacesOf } from './sorted-places.js';

export type { ChunkLocation };

const PREFIX = 'chunk:';
const STALE_COUNT = 'stale';
const PLACE_BYTES = 34;
const CHUNKS_IN_WRITE = 1000;
/** A sweep reads the whole index, so it waits until the stale places are this share of the others. */
const TOLERATED_STALE = 1 / 8;

function writeOf(id: string, places: readonly ChunkLocation[]): Write {
  if (places.length === 0) return { type: 'del', key: PREFIX + id };
  const value = Buffer.allocUnsafe(places.length * PLACE_BYTES);
  for (const [at, { pack, position }] of places.entries()) {
    value.write(pack, at * PLACE_BYTES, 'hex');
    value.writeUInt16BE(position, at * PLACE_BYTES + 32);
  }
  return { type: 'put', key: PREFIX + id, value };
}

/**
 * Says which packs have a chunk. To take a pack's chunks out one by one would cost a large prune minutes of random reads. So
 * its places stay, are passed over as stale once it has no record, and are swept out later in the order of the keys.
 */
export class ChunkIndex {
  /** The chunks that have been added since the sweep under way began, of which it has old values. */
  #addedDuringSweep: Set<string> | undefined;

  /** @param writing Held from making writes until they are done. */
  constructor(
    private readonly database: Database,
    private readonly packs: PackSummaries,
    private readonly writing: Semaphore,
  ) {}

  locationsOf(id: ChunkId): ChunkLocation[] {
    return this.#placesIn(this.database.get(PREFIX + id));
  }

  /** For a pack that has no record yet. */
  writesToAdd({ id: pack, table }: PackRecord): Write[] {
    return Array.from({ length: table.count }, (_, position) => {
      const id = table.idAt(position);
      this.#addedDuringSweep?.add(id);
      return writeOf(id, [...this.locationsOf(id), { pack, position }]);
    });
  }

  /**
   * The same for very many packs, and it does the writing, so the caller holds `writing`. Level takes several times as long
   * for keys that come in no order, as it then merges its files again and again.
   */
  async addMany(packs: ManyPacks, signal: AbortSignal): Promise<void> {
    // Without a record, every place that the index has is stale.
    const mayHaveOthers = this.packs.size > 0;
    let writes: Write[] = [];
    for await (const places of sortedPlacesOf(packs)) {
      signal.throwIfAborted();
      for (const [id, added] of places) {
        this.#addedDuringSweep?.add(id);
        writes.push(writeOf(id, mayHaveOthers ? [...this.locationsOf(id), ...added] : added));
        if (writes.length < CHUNKS_IN_WRITE) continue;
        await this.database.write(writes);
        noteDropped(writes.length * 10 * PLACE_BYTES);
        writes = [];
      }
    }
    await this.database.write(writes);
  }

  /** For packs with this many chunks, whose records go. */
  writeToDrop(chunkCount: number): Write {
    return { type: 'put', key: STALE_COUNT, value: Buffer.from(String(Math.max(0, this.#staleCount + chunkCount))) };
  }

  /** One sweep runs at a time. */
  async sweepIfDue(signal: AbortSignal): Promise<void> {
    const { database, writing } = this;
    const staleCount = this.#staleCount;
    if (staleCount <= this.packs.chunkCount * TOLERATED_STALE) return;
    const added = new Set<string>();
    // A pack that is being added now is then in what the sweep reads.
    await writing.run(() => Promise.resolve(void (this.#addedDuringSweep = added)));
    try {
      for await (const batch of database.batches(PREFIX)) {
        signal.throwIfAborted();
        await writing.run(() => database.write(this.#writesToSweep(batch.filter(([id]) => !added.has(id)))));
        noteDropped(batch.length * 10 * PLACE_BYTES);
      }
    } finally {
      this.#addedDuringSweep = undefined;
    }
    await writing.run(() => database.write([this.writeToDrop(-staleCount)]));
  }

  get #staleCount(): number {
    return Number(this.database.get(STALE_COUNT)?.toString() ?? 0);
  }

  #writesToSweep(entries: [string, Buffer][]): Write[] {
    return entries.flatMap(([id, bytes]) => {
      const places = this.#placesIn(bytes);
      return places.length * PLACE_BYTES === bytes.length ? [] : writeOf(id, places);
    });
  }

  #placesIn(bytes: Buffer | undefined): ChunkLocation[] {
    const places: ChunkLocation[] = [];
    for (let at = 0; bytes && at < bytes.length; at += PLACE_BYTES) {
      const pack = bytes.toString('hex', at, at + 32) as PackId;
      if (this.packs.has(pack)) places.push({ pack, position: bytes.readUInt16BE(at + 32) });
    }
    return places;
  }
}
