import { join } from 'node:path';
import { Catalog } from '../backup/repository/catalog.js';
import { CacheDamaged, Database } from '../base/database.js';
import type { Environment } from '../base/environment.js';
import { isDiskFull } from '../base/errors.js';
import type { Head } from '../base/pack-store.js';
import type { GridCache } from '../grid/open-grid.js';

export interface Cache {
  database: Database;
  catalog: Catalog;
  grid: GridCache;
}

/** Has the next start throw the cache away. */
export function discardCacheLater(path: string, { disk }: Environment): Promise<void> {
  return disk.write(join(path, 'DISCARD'), []);
}

/** A cache that is damaged, or older than the head, is replaced by an empty one, which the holders then fill. */
export async function openCache(
  path: string,
  head: Head,
  loadGrid: (database: Database, catalog: Catalog) => Promise<GridCache>,
  env: Environment,
): Promise<Cache> {
  const load = async (isFresh: boolean): Promise<Cache> => {
    const database = await Database.open(path, env.disk);
    try {
      if (!isFresh && Catalog.isStale(database, head)) throw new CacheDamaged();
      const catalog = await Catalog.load(database, head);
      return { database, catalog, grid: await loadGrid(database, catalog) };
    } catch (error) {
      await database.close();
      throw error;
    }
  };
  if ((await env.disk.sizeOf(join(path, 'DISCARD'))) === undefined) {
    try {
      return await load(false);
    } catch (err) {
      // A full disk is no fault of the cache. It is kept, because it knows what a new one could not: which shards are
      // bad, and how long each holder has been away.
      if (isDiskFull(err)) throw err;
      env.log.info(err instanceof CacheDamaged ? {} : { err }, 'The cache will be rebuilt from the holders');
    }
  }
  await env.disk.remove(path);
  return load(true);
}
