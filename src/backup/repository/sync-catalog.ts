import { inBatches, sum } from '../../base/collections.js';
import { DibsError } from '../../base/errors.js';
import type { PackId } from '../../base/ids.js';
import { type HolderWait, PackUnavailable } from '../../base/pack-store.js';
import { parseRecord } from '../format/catalog-records.js';
import { PackReader } from '../format/pack-format.js';
import { eachPack } from './each-pack.js';
import type { PackSummary } from './pack-summaries.js';
import type { Repository } from './repository.js';
import type { SegmentContents } from './segment.js';

const RECORDS_AT_ONCE = 500;

/** Adds the head's segments that the cache lacks. Returns the error of each that could not be fetched. */
async function loadSegments(repository: Repository, holderWait: HolderWait): Promise<Map<PackId, DibsError>> {
  const { store, catalog, keys } = repository;
  const { signal } = holderWait;
  const segments = new Map<PackId, SegmentContents>();
  const packs = new Map<PackId, PackSummary>();
  const addStaged = async (): Promise<void> => {
    await catalog.addStagedPacks(packs, signal);
    for (const [id, segment] of segments) await catalog.addSegment(id, segment);
    packs.clear();
    segments.clear();
  };
  // A wait for holders may be long, and is where the user gives up. What has come by then is kept.
  const failures = await eachPack(store, catalog.missing, { ...holderWait, beforeWaiting: addStaged }, async (id) => {
    const reader = new PackReader(await repository.fetch(id, { signal }), keys);
    const segment: SegmentContents = { keys: [], bytes: 0 };
    for (const positions of inBatches([...Array(reader.table.count).keys()], RECORDS_AT_ONCE)) {
      const records = positions.map((position) => parseRecord(Buffer.from(reader.chunkAt(position))));
      for (const [pack, summary] of await catalog.stageRecords(records)) packs.set(pack, summary);
      segment.keys.push(...records.map(({ key }) => key));
      segment.bytes += sum(records, ({ bytes }) => bytes.length);
    }
    segments.set(id, segment);
  });
  await addStaged();
  return failures;
}

/**
 * Fetches the parts of the catalog, and the listings, that the cache lacks: after a recovery, or when the database
 * was lost. Returns why it could not get a part of the catalog, for each such part.
 */
export function syncCatalog(repository: Repository, holderWait: HolderWait): Promise<DibsError[]> {
  const { store, catalog, headLock } = repository;
  const { signal } = holderWait;
  return headLock.run(async () => {
    await catalog.recordGeneration(store.head);
    await catalog.follow(store.head);
    const failures = await loadSegments(repository, holderWait);
    await catalog.follow(store.head);
    // A pack's listings are cached in order, so its last one shows whether that was finished.
    const uncached: PackId[] = [];
    for (const [id, { kind }] of catalog.packs) {
      const table = kind === 'listing' ? catalog.packRecord(id).table : undefined;
      if (table && !catalog.cachedListing(table.idAt(table.count - 1))) uncached.push(id);
    }
    await eachPack(store, uncached, holderWait, (id) => repository.cacheListingPack(id, signal));
    return [...failures.values()].map((error) =>
      error instanceof PackUnavailable && error.needs.length === 0
        ? new DibsError(`${error.message}\nTo go on with what is left: dibs repair --accept-loss`, { cause: error })
        : error,
    );
  }, signal);
}
