import type { ChunkId, PackId } from '../../base/ids.js';
import type { RawPath } from '../../base/raw-path.js';
import { type Content, NO_CONTENT, type ReadListingChunk, unlessLost } from '../format/content.js';
import { type Snapshot, sourceSetOf } from '../format/snapshot.js';
import { ChunkSet } from '../repository/chunk-set.js';
import type { Repository } from '../repository/repository.js';
import { diffTrees } from './diff.js';
import { shownPath } from './typed-path.js';
import { visitChunks } from './visit-chunks.js';

const LISTED_PATHS = 1000;

export interface Damage {
  /** The ids of the snapshots that are not whole. */
  snapshots: string[];
  /**
   * The first of the files that the holders cannot bring back. A folder is named only if its listing is lost, and no
   * file can be named instead.
   */
  paths: RawPath[];
}

export interface FoundDamage extends Damage {
  /** The packs that are not good, and have a chunk that a snapshot needs and no good pack has. */
  packs: PackId[];
}

/** The folders that a path lies in, from the top, which is ''. */
function foldersAbove(path: RawPath): RawPath[] {
  const names = path === '' ? [] : path.split('/');
  return names.map((_, depth) => names.slice(0, depth).join('/'));
}

/** Those of the folders that have none of the others below them. */
function deepestOf(folders: ReadonlySet<RawPath>): RawPath[] {
  const above = new Set([...folders].flatMap(foldersAbove));
  return [...folders].filter((folder) => !above.has(folder));
}

/**
 * Reports the files below folders whose listings only the cache still has. A recovery could not find them, though their
 * chunks may be stored. Files that `intact` has too are left out, because they come back from there.
 * @param report Returns false once it has enough.
 * @returns Whether all listings could be read.
 */
async function findCutOffFiles(
  root: Content,
  intact: Content,
  folders: ReadonlySet<RawPath>,
  read: ReadListingChunk,
  report: (path: RawPath) => boolean,
): Promise<boolean> {
  const onTheWay = new Set([...folders].flatMap((folder) => [...foldersAbove(folder), folder]));
  let wantsMore = true;
  const isRead = await diffTrees(root, intact, read, ({ path, change, old }) => {
    if (!old || !wantsMore) return false;
    const isCutOff = foldersAbove(path).some((folder) => folders.has(folder));
    if (old.type === 'folder') return isCutOff || onTheWay.has(path);
    if (isCutOff && change !== 'metadata') wantsMore = report(path);
    return false;
  }).then(() => true, unlessLost);
  return isRead ?? false;
}

async function chunksInGoodPacks(
  { catalog }: Repository,
  isGood: (pack: PackId) => boolean,
  signal: AbortSignal,
): Promise<ChunkSet> {
  const chunks = new ChunkSet(catalog.packs.chunkCount);
  for await (const tables of catalog.tables()) {
    signal.throwIfAborted();
    for (const [pack, table] of tables) if (isGood(pack)) chunks.addTable(table);
  }
  return chunks;
}

/** What the snapshots need that is in no good pack. */
export async function findDamage(
  repository: Repository,
  snapshots: readonly Snapshot[],
  isGood: (pack: PackId) => boolean,
  signal: AbortSignal,
): Promise<FoundDamage> {
  const { catalog } = repository;
  const read = repository.listingReader(signal);
  const stored = await catalog.withoutReopening(() => chunksInGoodPacks(repository, isGood, signal));
  const damaged: string[] = [];
  const paths = new Set<RawPath>();
  const packs = new Set<PackId>();
  // Listing chunks below which nothing is lost. Snapshots share most of theirs, so each is walked only once.
  const whole = new Set<ChunkId>();
  // For each source set, the newest snapshot so far that has all its listings.
  const intact = new Map<string, Content>();
  const verdicts = new Map<PackId, boolean>();
  const isStored = (id: ChunkId): boolean =>
    catalog.locationsOf(id).some(({ pack }) => {
      if (!verdicts.has(pack)) verdicts.set(pack, !!catalog.kindOf(pack) && isGood(pack));
      return verdicts.get(pack);
    });
  const name = (path: RawPath, { job }: Snapshot): boolean => {
    if (paths.size < LISTED_PATHS) paths.add(shownPath(path, job) || '/');
    return paths.size < LISTED_PATHS;
  };
  let lastResort: (() => void) | undefined;
  for (const snapshot of snapshots.toReversed()) {
    let faults = 0;
    let hasAllListings = true;
    // For each listing chunk that the walk is inside, the count of faults when it entered.
    const faultsOnEntry: number[] = [];
    // Folders whose listing is lost and still cached. The cache can tell which files were below them.
    const cachedFolders = new Set<RawPath>();
    await visitChunks(snapshot.root, read, {
      takesRefs: (refs, depth) => depth === 0 && stored.hasAll(refs),
      chunk(id, kind, path, isFolder) {
        if (whole.has(id)) return false;
        const before = faults;
        if (!isStored(id)) {
          faults++;
          for (const { pack } of catalog.locationsOf(id)) packs.add(pack);
          const isCached = kind === 'listing' && !!catalog.cachedListing(id);
          if (isFolder) hasAllListings = false;
          if (isFolder && isCached) cachedFolders.add(path);
          else name(path, snapshot);
          if (!isCached) return false;
        }
        if (kind === 'data') return false;
        faultsOnEntry.push(before);
        return true;
      },
      leave(id) {
        const before = faultsOnEntry.pop();
        if (before === faults) whole.add(id);
      },
      unreadable(path) {
        faults++;
        hasAllListings = false;
        name(path, snapshot);
      },
    });
    if (faults > 0) damaged.push(snapshot.id);
    const set = sourceSetOf(snapshot);
    if (hasAllListings && !intact.has(set)) intact.set(set, snapshot.root);
    if (cachedFolders.size === 0 || paths.size >= LISTED_PATHS) continue;

    const nameFolders = (): void => deepestOf(cachedFolders).forEach((folder) => name(folder, snapshot));
    const nameFile = (path: RawPath): boolean => name(path, snapshot);
    const isNamed = await findCutOffFiles(snapshot.root, intact.get(set) ?? NO_CONTENT, cachedFolders, read, nameFile);
    if (!isNamed) nameFolders();
    lastResort ??= nameFolders;
  }
  // Every file is in a newer snapshot too, so the listings are all that is lost.
  if (paths.size === 0) lastResort?.();
  return { snapshots: damaged, paths: [...paths], packs: [...packs] };
}
