import { toHex } from '../../base/bytes.js';
import { inBatches } from '../../base/collections.js';
import { DibsError } from '../../base/errors.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { NewerFormat } from '../../base/records.js';
import { listed } from '../../base/text.js';
import { visitChunks } from '../browse/visit-chunks.js';
import { packKey, recordOfPack } from '../format/catalog-records.js';
import { ChunkTable, PackReader } from '../format/pack-format.js';
import { eachPack, holdersNeeded } from '../repository/each-pack.js';
import type { Repository } from '../repository/repository.js';

export interface Salvage {
  lostCatalogPacks: number;
  /** Packs that only the lost part named, and that were found at the holders. */
  foundPacks: number;
  /** How many snapshots are left. How many were lost cannot be known. */
  snapshots: number;
}

/** Every pack has the table of its own chunks, so its record can be made again. Returns how many were. */
async function readStoredPacks(repository: Repository, stored: PackId[], signal: AbortSignal): Promise<number> {
  const { catalog, store, keys } = repository;
  const unknown = stored.filter((id) => !catalog.packs.has(id) && !catalog.kindOf(id));
  let found = 0;
  const failures = await eachPack(store, unknown, { signal, waitMs: 0 }, async (id) => {
    const sealed = await store.get(id, { signal });
    const bytes = sealed.length;
    const { kind, table } = new PackReader(await repository.open(sealed), keys);
    // A catalog pack that the head does not name would bring removed snapshots back.
    if (kind === 'catalog') return;
    await catalog.addRecord(recordOfPack({ id, kind, bytes, table }));
    found++;
  });
  // A pack from a newer dibs cannot be recorded, and the next prune would delete it as stray. So the salvage stops.
  for (const failure of failures.values()) if (failure instanceof NewerFormat) throw failure;
  const needs = holdersNeeded(failures.values());
  if (needs.length > 0) throw new DibsError(`Nothing was given up yet. Run this again with ${listed(needs)} online.`);
  return found;
}

/**
 * Records the chunks that snapshots need and no pack has as the contents of packs that have no shards. They then
 * count as lost like any others: `status` names their files, and a backup sends them again.
 */
async function recordMissingChunks(repository: Repository, signal: AbortSignal): Promise<void> {
  const { catalog, env } = repository;
  const missing = { data: new Set<ChunkId>(), listing: new Set<ChunkId>() };
  const visited = new Set<ChunkId>();
  for (const { root } of catalog.snapshots) {
    await visitChunks(root, repository.listingReader(signal), {
      chunk(id, kind) {
        if (catalog.locationsOf(id).length === 0) missing[kind].add(id);
        if (kind !== 'listing' || visited.has(id)) return false;
        visited.add(id);
        return true;
      },
      unreadable: () => undefined,
    });
  }
  for (const kind of ['data', 'listing'] as const) {
    for (const ids of inBatches([...missing[kind]], LIMITS.chunksInPack)) {
      const table = new ChunkTable(Buffer.concat(ids.map((id) => ChunkTable.row(id, 1))));
      await catalog.addRecord(recordOfPack({ id: toHex(env.random.bytes(32)), kind, bytes: ids.length, table }));
    }
  }
}

/**
 * Makes the local catalog whole without the catalog packs that are lost, by putting what can be found in their
 * place. They stay in the head, and count as lost, until the next commit writes them again. May be retried.
 * @param stored Every pack of which holders have shards.
 */
export function salvageCatalog(repository: Repository, stored: PackId[], signal: AbortSignal): Promise<Salvage> {
  const { catalog, store } = repository;
  return repository.headLock.run(async () => {
    const lost = catalog.missing;
    const foundPacks = await readStoredPacks(repository, stored, signal);
    await recordMissingChunks(repository, signal);
    const keys = catalog.uncatalogued().map(packKey);
    // The first lost segment stands in for all the records that were found, and any others are left empty.
    for (const id of lost) await catalog.addSegment(id, { keys: keys.splice(0), bytes: 0 });
    await catalog.follow(store.head);
    return { lostCatalogPacks: lost.length, foundPacks, snapshots: catalog.snapshots.length };
  }, signal);
}
