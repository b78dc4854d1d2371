import { MiB } from '../../base/bytes.js';
import { ensure, sum } from '../../base/collections.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import type { Lane, PutOptions } from '../../base/pack-store.js';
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

export interface SinkOptions {
  /** zstd's level. */
  level?: number;
  /** Packs of listings go in this lane, so that a checkpoint does not wait behind the files' data. */
  listingLane?: Lane;
  /** Told of each pack of file data that starts on its way. */
  onDataPack?: () => void;
}

/** Drops the chunks that are stored already, and packs and stores the rest. */
export class PackingSink implements ChunkSink {
  /** The bytes of file chunks that were new. */
  newBytes = 0;
  /** The size of the new packs, before coding. */
  packedBytes = 0;
  /** Of the file data that has gone into packs: its size before and after. */
  readonly packedData = { rawBytes: 0, bytes: 0 };
  /** The packs that it has stored, or has counted on for a chunk. */
  readonly packs = new Set<PackId>();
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
    private readonly options: SinkOptions = {},
  ) {
    const packer = (kind: Kind): Packer =>
      new Packer(repository.env.workers, (frames, rawBytes) => this.#store(kind, frames, rawBytes), options.level);
    this.#packers = { data: packer('data'), listing: packer('listing') };
  }

  has(id: ChunkId): boolean {
    if (this.#pending.has(id)) return true;
    const { catalog, store, beingPruned } = this.repository;
    const isReliable = (pack: PackId): boolean => ensure(this.#reliable, pack, () => store.isUsable(pack));
    const packs = catalog
      .locationsOf(id)
      .flatMap(({ pack }) => (!beingPruned.has(pack) && isReliable(pack) ? pack : []));
    // A pack that is not in the catalog may still be waiting in the outbox, behind another backup's.
    const pack = packs.find((each) => catalog.kindOf(each)) ?? packs[0];
    if (pack && !this.packs.has(pack)) {
      this.packs.add(pack);
      if (!catalog.kindOf(pack)) this.#putOptionsFor(catalog.packs.get(pack)!.kind)?.lane?.include(pack);
    }
    return pack !== undefined;
  }

  /** Whether the cache still knows every pack that this sink has stored or counted on. */
  get packsStillExist(): boolean {
    return [...this.packs].every((pack) => this.repository.catalog.packs.has(pack));
  }

  get isStoringData(): boolean {
    return this.#packers.data.isStoring;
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
    this.#cacheLater(id, chunk);
    return id;
  };

  /** Like `addListing`, for a chunk that only this machine is to read. It goes into the cache, and into no pack. */
  readonly addLocalListing = (chunk: Buffer): ChunkId => {
    const id = chunkIdOf(this.repository.keys.listing, chunk);
    if (!this.repository.catalog.cachedListing(id)) this.#cacheLater(id, chunk);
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
    await this.flush('data');
    await this.flush('listing');
  }

  /** Stores the chunks of one kind that were added so far, though they may not fill a pack. */
  flush(kind: Kind): Promise<void> {
    return this.#packers[kind].finish();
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

  #cacheLater(id: ChunkId, chunk: Buffer): void {
    if (this.put) this.#uncached.push([id, chunk]);
    this.#uncachedBytes += chunk.length;
  }

  #putOptionsFor(kind: Kind): PutOptions | undefined {
    const { listingLane } = this.options;
    return this.put && kind === 'listing' && listingLane ? { ...this.put, lane: listingLane } : this.put;
  }

  async #store(kind: Kind, frames: Frame[], rawBytes: number): Promise<void> {
    const bytes = padme(sum(frames, ({ compressed, rows }) => compressed.length + rows.length));
    this.packedBytes += bytes;
    const put = this.#putOptionsFor(kind);
    if (!put) return;
    const onCoded = (): void => {
      if (kind !== 'data') return;
      this.packedData.rawBytes += rawBytes;
      this.packedData.bytes += bytes;
      this.options.onDataPack?.();
    };
    await this.repository.putPack(kind, frames, { ...put, onCoded }, async (pack) => {
      this.packs.add(pack.id);
      await this.repository.catalog.addRecord(recordOfPack({ ...pack, kind }));
      for (let position = 0; position < pack.table.count; position++) this.#pending.delete(pack.table.idAt(position));
    });
  }
}
