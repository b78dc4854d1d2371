import { DibsError } from '../../base/errors.js';
import type { PackId } from '../../base/ids.js';
import { type HolderWait, PackUnavailable } from '../../base/pack-store.js';
import { parseRecord } from '../format/catalog-records.js';
import { PackReader } from '../format/pack-format.js';
import { eachPack } from './each-pack.js';
import type { Repository } from './repository.js';

async function loadSegment({ catalog, keys }: Repository, id: PackId, plain: Uint8Array): Promise<void> {
  const reader = new PackReader(plain, keys);
  const segment = { keys: [] as string[], bytes: 0 };
  for (let position = 0; position < reader.table.count; position++) {
    const record = parseRecord(Buffer.from(reader.chunkAt(position)));
    await catalog.addRecord(record);
    segment.keys.push(record.key);
    segment.bytes += record.bytes.length;
  }
  await catalog.addSegment(id, segment);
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
    const failures = await eachPack(store, catalog.missing, holderWait, async (id) =>
      loadSegment(repository, id, await repository.fetch(id, { signal })),
    );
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
