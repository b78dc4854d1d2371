import type { Database } from '../base/database.js';
import type { Disk } from '../base/disk.js';
import { FormatError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { NewerFormat } from '../base/records.js';
import type { State } from '../base/state-file.js';
import type { Identity } from '../crypto/identity.js';
import { parseHeader, shardName } from '../erasure/shard.js';
import type { HolderDirectory } from '../peer/holder.js';
import { Grid } from './grid.js';
import { Inventory, type InventoryParts } from './inventory.js';
import { Publisher } from './publisher.js';
import type { NodeRecord } from './root.js';
import { Roster } from './roster.js';
import { ShardMap } from './shard-map.js';
import { ShardSpool } from './shard-spool.js';
import type { Writer } from './writer-file.js';

/** The grid's part of the cache. Only `openGrid` looks inside. */
export type GridCache = Pick<InventoryParts, 'map' | 'roster'>;

export async function loadGridCache(
  database: Database,
  { needs, directory, settings, env }: Pick<GridOptions, 'needs' | 'directory' | 'settings' | 'env'>,
): Promise<GridCache> {
  const map = await ShardMap.load(database, needs);
  return { map, roster: await Roster.load(directory, database, settings, env) };
}

export interface GridOptions extends Pick<InventoryParts, 'needs' | 'settings' | 'macKey' | 'env'> {
  writer: State<Writer>;
  cache: GridCache;
  directory: HolderDirectory;
  identity: Identity;
  /** What a root is to say of the node now. */
  nodeRecord: () => NodeRecord;
  /** Where the outbox and the inbox are, and the disk through which they are written. */
  spools: { outbox: string; inbox: string; disk: Disk };
  /** A guest only reads. */
  guest: boolean;
}

/** Learns the layouts of shards on this machine that the cache has lost, and drops shards that are damaged. */
async function adoptLocalShards({ outbox, inbox, map, macKey }: Inventory): Promise<void> {
  for (const spool of [outbox, inbox]) {
    for (const layout of spool.layouts()) {
      for (const index of spool.indexesOf(layout)) {
        if (map.has(layout)) break;
        try {
          const header = await spool.read(shardName(layout, index), LIMITS.shardHeaderBytes);
          map.add(parseHeader(header!, macKey).layout);
        } catch (error) {
          if (!(error instanceof FormatError)) throw error;
          if (!(error instanceof NewerFormat)) await spool.remove(layout, [index]);
        }
      }
    }
  }
}

/** Puts a grid together from what is on this machine. It calls no holder until it is started. */
export async function openGrid(options: GridOptions): Promise<Grid> {
  const { writer, cache, directory, identity, nodeRecord, spools, guest, needs, settings, macKey, env } = options;
  const outbox = await ShardSpool.open(spools.outbox, spools.disk);
  const inbox = await ShardSpool.open(spools.inbox, spools.disk);
  const inventory = new Inventory({ ...cache, outbox, inbox, needs, settings, macKey, env });
  await adoptLocalShards(inventory);
  const publisher = new Publisher(writer, identity, nodeRecord, env);
  return new Grid({ inventory, publisher, directory, identity, guest });
}
