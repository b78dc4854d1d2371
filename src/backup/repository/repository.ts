import { transferable } from '../../base/bytes.js';
import { ensure } from '../../base/collections.js';
import { Semaphore } from '../../base/concurrency.js';
import type { Environment } from '../../base/environment.js';
import { DibsError } from '../../base/errors.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import type { GetOptions, PackKind, PackStore, PutOptions } from '../../base/pack-store.js';
import { abortable } from '../../base/waiting.js';
import type { Task } from '../../base/workers.js';
import { chunkIdOf, type DerivedKeys } from '../../crypto/hashes.js';
import { noteDropped } from '../../platform/memory.js';
import type { ReadListingChunk } from '../format/content.js';
import { ChunkTable, type Frame, PackReader } from '../format/pack-format.js';
import type { Snapshot } from '../format/snapshot.js';
import type { Catalog } from './catalog.js';
import type { ChunkLocation } from './chunk-index.js';
import { Locator } from './locator.js';
import { openPack, sealPack } from './pack-tasks.js';

export class ChunkMissing extends DibsError {
  constructor() {
    super('Part of it is in no pack that the catalog names.');
  }
}

export interface RepositoryParts {
  store: PackStore;
  catalog: Catalog;
  keys: DerivedKeys;
  secretKey: Uint8Array;
  /** A folder for temporary files. */
  scratch: string;
  env: Environment;
}

/** What a backup that is under way relies on. A prune leaves it alone, and so need not wait for the backup. */
export interface Hold {
  /** The snapshot whose entries it reuses, even if that is removed meanwhile. */
  snapshot?: Snapshot;
  /** The packs that it has stored, or has found chunks in. The set may grow. */
  packs: ReadonlySet<PackId>;
}

/** One owner's backup: its catalog over its store of packs. */
export class Repository {
  readonly store: PackStore;
  readonly catalog: Catalog;
  readonly keys: DerivedKeys;
  readonly scratch: string;
  readonly env: Environment;
  /** Packs that a prune is about to drop. New backups do not rely on them. */
  readonly beingPruned = new Set<PackId>();
  readonly holds = new Set<Hold>();
  /** Packs that are on their way to the store, and that have no record yet. */
  readonly beingStored = new Set<PackId>();
  /** Held while the head is changed. */
  readonly headLock = new Semaphore();
  readonly #secretKey: Uint8Array;
  /** The work that runs under `keepingPacks`. */
  readonly #runningWork = new Set<Promise<unknown>>();
  readonly #caching = new Map<PackId, Promise<void>>();

  constructor(parts: RepositoryParts) {
    this.store = parts.store;
    this.catalog = parts.catalog;
    this.keys = parts.keys;
    this.scratch = parts.scratch;
    this.env = parts.env;
    this.#secretKey = parts.secretKey;
  }

  /**
   * Runs work, such as a restore, that relies on the packs as they are now. A prune waits for such work
   * before it deletes a pack. The work never waits for a prune.
   */
  async keepingPacks<T>(work: () => Promise<T>): Promise<T> {
    const running = work();
    this.#runningWork.add(running);
    try {
      return await running;
    } finally {
      this.#runningWork.delete(running);
    }
  }

  async holding<T>(hold: Hold, work: () => Promise<T>): Promise<T> {
    this.holds.add(hold);
    try {
      return await work();
    } finally {
      this.holds.delete(hold);
    }
  }

  /** Whether any work runs under `keepingPacks`. */
  get isBusy(): boolean {
    return this.#runningWork.size > 0;
  }

  /** Waits for the work that runs under `keepingPacks` now, and not for any that starts later. */
  async waitForEarlierWork(signal: AbortSignal): Promise<void> {
    await abortable(Promise.allSettled([...this.#runningWork]), signal);
  }

  /** Starts worker threads with `load`, for work that is coming. A failure is ignored, since that work meets it again. */
  warmUp(load: Task<Uint8Array, void>): void {
    for (let thread = 0; thread < 2; thread++) this.env.workers.run(load, this.#secretKey).catch(() => undefined);
  }

  /** The best place to read a chunk from. */
  locate(id: ChunkId, places = this.catalog.locationsOf(id)): ChunkLocation | undefined {
    return this.bestFirst(places)[0];
  }

  /** The places of a chunk: those in a usable pack first, then those in the catalog, then by the widest margin. */
  bestFirst(places: readonly ChunkLocation[]): readonly ChunkLocation[] {
    if (places.length < 2) return places;
    const rank = ({ pack }: ChunkLocation): number =>
      (this.store.isUsable(pack) ? 100 : 0) + (this.catalog.kindOf(pack) ? 50 : 0) + this.store.marginOf(pack);
    return places.toSorted((a, b) => rank(b) - rank(a));
  }

  /** Seals frames as a pack, stores it, and has `record` note it in the cache. */
  async putPack(
    kind: PackKind,
    frames: Frame[],
    options: PutOptions,
    record: (pack: { id: PackId; bytes: number; table: ChunkTable }) => Promise<void>,
  ): Promise<void> {
    options.signal.throwIfAborted();
    const table = new ChunkTable(Buffer.concat(frames.map(({ rows }) => rows)));
    const transfer = transferable(...frames.map(({ compressed }) => compressed));
    const { id, sealed } = await this.env.workers.run(sealPack, { secretKey: this.#secretKey, kind, frames }, transfer);
    const bytes = sealed.length;
    this.beingStored.add(id);
    try {
      await this.store.put(id, kind, sealed, options);
      await record({ id, bytes, table });
    } finally {
      this.beingStored.delete(id);
    }
  }

  /**
   * Takes over `sealed`.
   * @param isAuthentic It has been checked against an id from the catalog.
   */
  open(sealed: Uint8Array, isAuthentic = false): Promise<Uint8Array> {
    const input = { secretKey: this.#secretKey, sealed, isAuthentic };
    return this.env.workers.run(openPack, input, [sealed.buffer as ArrayBuffer]);
  }

  /** The opened pack. @throws PackUnavailable */
  async fetch(id: PackId, options: GetOptions): Promise<Uint8Array> {
    return this.open(await this.store.get(id, options), options.trustsId);
  }

  /** Reads listings from the cache, and from the holders when it lacks one. */
  listingReader(signal: AbortSignal): ReadListingChunk {
    const locator = new Locator(this, signal);
    const cached = (id: ChunkId): Buffer | undefined => {
      const chunk = this.catalog.cachedListing(id);
      return chunk && chunkIdOf(this.keys.listing, chunk) === id ? chunk : undefined;
    };
    return async (id) => {
      signal.throwIfAborted();
      let chunk: Buffer | undefined;
      try {
        chunk = cached(id);
      } catch {
        // The cache may be opening anew, after its disk was full.
        chunk = await this.catalog.withoutReopening(() => Promise.resolve(cached(id)));
      }
      const place = chunk ? undefined : await locator.locate(id);
      if (place) await this.cacheListingPack(place.pack, signal);
      chunk ??= cached(id);
      if (!chunk) throw new ChunkMissing();
      noteDropped(chunk.length);
      return chunk;
    };
  }

  /** Fetches a pack of listings into the cache. Callers that ask for the same pack at once share one fetch. */
  cacheListingPack(pack: PackId, signal: AbortSignal): Promise<void> {
    const cache = async (): Promise<void> => {
      const reader = new PackReader(await this.fetch(pack, { signal }), this.keys);
      let batch: [ChunkId, Buffer][] = [];
      for (let position = 0; position < reader.table.count; position++) {
        batch.push([reader.table.idAt(position), Buffer.from(reader.chunkAt(position))]);
        if (batch.length < 256 && position < reader.table.count - 1) continue;
        await this.catalog.cacheListings(batch);
        batch = [];
      }
    };
    return ensure(this.#caching, pack, () => cache().finally(() => this.#caching.delete(pack)));
  }
}
