import type { ChunkId, PackId } from '../../base/ids.js';
import type { RawPath } from '../../base/raw-path.js';
import type { Snapshot } from '../format/snapshot.js';
import type { Repository } from '../repository/repository.js';
import { shownPath } from './path-patterns.js';
import { visitChunks } from './visit-chunks.js';

const LISTED_PATHS = 1000;

export interface Damage {
  /** The ids of the snapshots that are not whole. */
  snapshots: string[];
  /** The first of the files, and folders' listings, that cannot be brought back. */
  paths: RawPath[];
}

/** What the snapshots need that is in no good pack. */
export async function findDamage(
  repository: Repository,
  snapshots: readonly Snapshot[],
  isGood: (pack: PackId) => boolean,
  signal: AbortSignal,
): Promise<Damage> {
  const damaged: string[] = [];
  const paths = new Set<RawPath>();
  // Listing chunks below which nothing is lost. Snapshots share most of theirs, so each is walked only once.
  const whole = new Set<ChunkId>();
  const verdicts = new Map<PackId, boolean>();
  const isStored = (id: ChunkId): boolean =>
    repository.catalog.locationsOf(id).some(({ pack }) => {
      if (!verdicts.has(pack)) verdicts.set(pack, !!repository.catalog.kindOf(pack) && isGood(pack));
      return verdicts.get(pack);
    });
  for (const snapshot of snapshots.toReversed()) {
    let faults = 0;
    // For each listing chunk that the walk is inside, the count of faults when it entered.
    const faultsOnEntry: number[] = [];
    const note = (path: RawPath): void => {
      faults++;
      if (paths.size < LISTED_PATHS) paths.add(shownPath(path, snapshot.job) || '/');
    };
    await visitChunks(snapshot.root, repository.listingReader(signal), {
      chunk(id, kind, path) {
        if (whole.has(id)) return false;
        const before = faults;
        if (!isStored(id)) note(path);
        // A lost listing that is still cached can tell which files were below it.
        if (kind === 'data' || (faults > before && !repository.catalog.cachedListing(id))) return false;
        faultsOnEntry.push(before);
        return true;
      },
      leave(id) {
        const before = faultsOnEntry.pop();
        if (before === faults) whole.add(id);
      },
      unreadable: note,
    });
    if (faults > 0) damaged.push(snapshot.id);
  }
  return { snapshots: damaged, paths: [...paths] };
}
