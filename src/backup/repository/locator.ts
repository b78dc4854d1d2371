import { ensure } from '../../base/collections.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import { type PackStore, PackUnavailable } from '../../base/pack-store.js';
import type { Catalog } from './catalog.js';
import type { ChunkLocation } from './chunk-index.js';

/** The parts of a repository that know where chunks are. */
export interface Places {
  catalog: Catalog;
  store: PackStore;
  bestFirst(places: readonly ChunkLocation[]): readonly ChunkLocation[];
}

/**
 * Chooses where one restore reads each chunk. A chunk is in two packs when the first was lost and its files were sent
 * again. A new machine knows only the holders' lists, on which rotten shards look as good as any, so it could choose the
 * lost pack. Where there is a choice, the pack is therefore fetched once to try it.
 */
export class Locator {
  readonly #isReadable = new Map<PackId, Promise<boolean>>();

  constructor(
    private readonly repository: Places,
    private readonly signal: AbortSignal,
  ) {}

  async locate(id: ChunkId): Promise<ChunkLocation | undefined> {
    const places = this.repository.catalog.locationsOf(id);
    return places.length < 2 ? places[0] : this.#choose(places);
  }

  async #choose(places: readonly ChunkLocation[]): Promise<ChunkLocation> {
    const { repository } = this;
    const usable = repository.bestFirst(places).filter(({ pack }) => repository.store.isUsable(pack));
    for (const place of usable.length > 1 ? usable : [])
      if (await ensure(this.#isReadable, place.pack, () => this.#tryToFetch(place.pack))) return place;
    // The tries have shown which shards are bad. What is still usable may only be waiting for its holders.
    return repository.bestFirst(places)[0]!;
  }

  async #tryToFetch(pack: PackId): Promise<boolean> {
    try {
      await this.repository.store.get(pack, { signal: this.signal });
      return true;
    } catch (error) {
      if (error instanceof PackUnavailable) return false;
      throw error;
    }
  }
}
