import { ensure, inBatches } from '../base/collections.js';
import type { HolderId, ShardName } from '../base/ids.js';
import { shardName } from '../erasure/shard.js';
import { digestOf, ListDigest } from '../peer/store/shard-digest.js';
import type { ShardMap } from './shard-map.js';

const LAYOUTS_AT_ONCE = 1024;

type Digests = Map<HolderId, string | undefined>;

const known = new WeakMap<ShardMap, { version: number; digests: Digests }>();

/** Every backup asks for the digest of each holder, so one pass through the map serves them all. */
function digestsIn(map: ShardMap): Digests {
  const lists = new Map<HolderId, ListDigest>();
  const haveDeleted = new Set<HolderId>();
  for (const batch of inBatches(map.inOrder(), LAYOUTS_AT_ONCE)) {
    const names = new Map<HolderId, ShardName[]>();
    for (const { id, copies } of batch) {
      for (const { holder, index, state } of copies) {
        if (state === 'deleted') haveDeleted.add(holder);
        ensure(names, holder, () => []).push(shardName(id, index));
      }
    }
    for (const [holder, some] of names) ensure(lists, holder, () => new ListDigest()).add(some);
  }
  return new Map([...lists].map(([holder, list]) => [holder, haveDeleted.has(holder) ? undefined : list.finish()]));
}

/** Of the holder's list if nothing has happened to it. Undefined if only the whole list will do. */
export function expectedDigest(map: ShardMap, holder: HolderId): string | undefined {
  if (known.get(map)?.version !== map.version) known.set(map, { version: map.version, digests: digestsIn(map) });
  const { digests } = known.get(map)!;
  return digests.has(holder) ? digests.get(holder) : digestOf([]);
}
