import { MiB } from '../../base/bytes.js';
import { ensure, sum } from '../../base/collections.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import type { PutOptions } from '../../base/pack-store.js';
import { chunkIdOf } from '../../crypto/hashes.js';
import { recordOfPack } from '../format/catalog-records.js';
import { type Frame, padme } from '../format/pack-format.js';
import { Packer } from './packer.js';
import type { Repository } from './repository.js';

type Kind = 'data' | 'listing';

/** Where the chunks of a scan go. */
export interface ChunkSink {
  /** The bytes may be reused once this returns. */
  addData(id: ChunkId, chunk: Uint8Array): void;
  addListing: (chunk: Buffer) => ChunkId;
  /** Whether a snapshot may rely on the chunk without adding it. */
  has(id: ChunkId): boolean;
  /** Waits until more may be added. */
  waitForCapacity(): Promise<void>;
}

/** Drops the chunks that are stored already, and packs and stores the rest. */
export class PackingSink implements ChunkSink {
  /** The bytes of file chunks that were new. */
  newBytes = 0;
  /** The size of the new packs, before coding. */
  packedBytes = 0;
  readonly #packers: Record<Kind, Packer>;
  /** Added, and not in the catalog's index yet. */
  readonly #pending = new Set<ChunkId>();
  /** Whether each pack that `has` looked at was usable. The store is asked only once for each. */
  readonly #reliable = new Map<PackId, boolean>();
  #uncached: [ChunkId, Buffer][] = [];
  #uncachedBytes = 0;

  /** @param put Undefined for a dry run, which compresses and counts, and stores nothing. */
  constructor(
    private readonly repository: Repository,
    private readonly put: PutOptions | undefined,
    level?: number,
  ) {
    const packer = (kind: Kind): Packer =>
      new Packer(repository.env.workers, (frames) => this.#store(kind, frames), level);
    this.#packers = { data: packer('data'), listing: packer('listing') };
  }

  has(id: ChunkId): boolean {
    if (this.#pending.has(id)) return true;
    const { catalog, store, beingPruned } = this.repository;
    const isReliable = (pack: PackId): boolean => ensure(this.#reliable, pack, () => store.isUsable(pack));
    return catalog.locationsOf(id).some(({ pack }) => !beingPruned.has(pack) && isReliable(pack));
  }

  /** Whether the catalog still knows every pack that this sink counted on. */
  get reusedPacksStillExist(): boolean {
    return [...this.#reliable].every(([pack, reliable]) => !reliable || this.repository.catalog.packs.has(pack));
  }

  addData(id: ChunkId, chunk: Uint8Array): void {
    if (this.has(id)) return;
    this.newBytes += chunk.length;
    this.addWithoutDedup('data', id, chunk);
  }

  readonly addListing = (chunk: Buffer): ChunkId => {
    const id = chunkIdOf(this.repository.keys.listing, chunk);
    if (this.has(id)) return id;
    this.addWithoutDedup('listing', id, chunk);
    if (this.put) this.#uncached.push([id, chunk]);
    this.#uncachedBytes += chunk.length;
    return id;
  };

  /** Packs a chunk even if it is stored. */
  addWithoutDedup(kind: Kind, id: ChunkId, chunk: Uint8Array): void {
    this.#pending.add(id);
    this.#packers[kind].add(id, chunk);
  }

  async waitForCapacity(): Promise<void> {
    if (this.#uncachedBytes > MiB) await this.cacheListings();
    await this.#packers.data.waitForCapacity();
    await this.#packers.listing.waitForCapacity();
  }

  /** Stores all that was added. File data goes first, so that the last listings do not precede what they refer to. */
  async finish(): Promise<void> {
    await this.cacheListings();
    await this.#packers.data.finish();
    await this.#packers.listing.finish();
  }

  /** Waits for the packs that are being stored, and starts on no frame or pack that is only partly filled. */
  async abandon(): Promise<void> {
    await this.#packers.data.abandon();
    await this.#packers.listing.abandon();
  }

  /** From then on the repository can read the listings that were added, though they are not stored yet. */
  async cacheListings(): Promise<void> {
    const chunks = this.#uncached;
    this.#uncached = [];
    this.#uncachedBytes = 0;
    await this.repository.catalog.cacheListings(chunks);
  }

  async #store(kind: Kind, frames: Frame[]): Promise<void> {
    this.packedBytes += padme(sum(frames, ({ compressed, rows }) => compressed.length + rows.length));
    if (!this.put) return;
    const pack = await this.repository.putPack(kind, frames, this.put);
    await this.repository.catalog.addRecord(recordOfPack({ ...pack, kind }));
    for (let position = 0; position < pack.table.count; position++) this.#pending.delete(pack.table.idAt(position));
  }
}
