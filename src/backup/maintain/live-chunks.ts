import { ensure, sum } from '../../base/collections.js';
import { DibsError, Interrupted } from '../../base/errors.js';
import type { PackId } from '../../base/ids.js';
import { NewerFormat } from '../../base/records.js';
import { visitChunks } from '../browse/visit-chunks.js';
import type { Snapshot } from '../format/snapshot.js';
import type { ChunkLocation } from '../repository/catalog.js';
import { ChunkMissing, type Repository } from '../repository/repository.js';

/**
 * The mark phase of a prune: finds which chunks of which packs the snapshots need. A chunk that is in several packs is
 * live only in the best of them, so that its other copies can be freed.
 */
export class LiveChunks {
  /** For each pack, the positions of its live chunks. */
  readonly #live = new Map<PackId, Set<number>>();
  readonly #markedSnapshots = new Set<string>();

  constructor(
    private readonly repository: Repository,
    private readonly signal: AbortSignal,
  ) {}

  async add(snapshots: readonly Snapshot[]): Promise<void> {
    for (const { id: snapshot, root } of snapshots) {
      if (this.#markedSnapshots.has(snapshot)) continue;
      this.#markedSnapshots.add(snapshot);
      await visitChunks(root, this.repository.listingReader(this.signal), {
        chunk: (id) => {
          const places = this.repository.catalog
            .locationsOf(id)
            .filter(({ pack }) => this.repository.catalog.kindOf(pack));
          if (this.hasAny(places)) return false;
          const place = this.repository.locate(id, places);
          // The chunk may be in a pack that the cache has lost track of. That pack would look dead and be deleted, so
          // the prune stops here.
          if (!place) throw new ChunkMissing();
          ensure(this.#live, place.pack, () => new Set()).add(place.position);
          return true;
        },
      }).catch((cause: unknown) => {
        if (!(cause instanceof DibsError) || cause instanceof Interrupted || cause instanceof NewerFormat) throw cause;
        const advice = `If it is lost for good: dibs snapshot remove ${snapshot.slice(0, 8)}`;
        throw new DibsError(
          `No space was freed, because snapshot ${snapshot.slice(0, 8)} cannot be read. ${cause.message}\n${advice}`,
          { cause },
        );
      });
    }
  }

  /** Whether the chunk at one of these places is marked. */
  hasAny(places: readonly ChunkLocation[]): boolean {
    return places.some(({ pack, position }) => this.#live.get(pack)?.has(position));
  }

  liveIn(pack: PackId): number[] {
    return [...(this.#live.get(pack) ?? [])].sort((a, b) => a - b);
  }

  /** How much of the pack no snapshot needs. It is an estimate, because chunks are compressed together. */
  deadBytes(pack: PackId): number {
    const { bytes, chunks } = this.repository.catalog.packs.get(pack)!;
    const live = this.#live.get(pack);
    if (!live || live.size === chunks) return live ? 0 : bytes;
    const { table } = this.repository.catalog.packRecord(pack);
    const lengthOf = (position: number): number => table.lengthAt(position);
    return Math.floor(bytes * (1 - sum(live, lengthOf) / sum(Array(chunks).keys(), lengthOf)));
  }
}
