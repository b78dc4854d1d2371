import { inBatches } from '../base/collections.js';
import { FormatError } from '../base/errors.js';
import type { ShardName } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { parseHeader, shardName, splitName } from '../erasure/shard.js';
import { type Holder, Refusal } from '../peer/holder.js';
import { noteLoss } from './holder-record.js';
import type { Inventory } from './inventory.js';
import type { Member } from './roster.js';
import type { PlacedCopy } from './shard-map.js';

type Listed = Map<ShardName, 'live' | 'deleted'>;

/** A holder may list this many shards that are not ours before it is given up on. */
const FOREIGN_NAMES = 20_000;

/**
 * Adds the layouts of shards that the map does not know. A header is believed only if it has our MAC.
 * @returns How many of the shards are not ours.
 */
async function learnLayouts(
  inventory: Inventory,
  holder: Holder,
  names: ShardName[],
  signal: AbortSignal,
): Promise<number> {
  let foreign = 0;
  const unknown = names.filter((name) => !inventory.map.get(splitName(name).layout));
  for (const batch of inBatches(unknown, LIMITS.namesInRequest)) {
    const headers = await holder.headers(batch, signal);
    for (const [position, name] of batch.entries()) {
      try {
        const header = parseHeader(headers[position] ?? new Uint8Array(), inventory.macKey);
        if (header.name === name) inventory.map.add(header.layout, inventory.env.clock.now());
        else foreign++;
      } catch (error) {
        if (!(error instanceof FormatError)) throw error;
        foreign++;
      }
    }
  }
  return foreign;
}

/**
 * Reads the holder's list page by page, and keeps the shards that are ours. Undefined if the list's digest equals
 * `unless`, which means that nothing has changed.
 */
async function listAll(
  inventory: Inventory,
  member: Member,
  holder: Holder,
  unless: string | undefined,
  signal: AbortSignal,
): Promise<Listed | undefined> {
  const listed: Listed = new Map();
  let foreign = 0;
  for (let after: ShardName | undefined; ;) {
    const page = await holder.list({ after, unless: after ? undefined : unless }, signal);
    if (!after && page.digest === unless) return undefined;
    if (page.rotten.length > 0)
      inventory.env.log.warn({ holder: member.name, shards: page.rotten.length }, 'A holder reports rot');
    // Deleted shards of unknown layouts matter only to a node that rebuilds its map, and may have to undelete them.
    foreign += await learnLayouts(
      inventory,
      holder,
      member.record.reconciled ? page.live : [...page.live, ...page.deleted],
      signal,
    );
    const before = listed.size;
    for (const state of ['deleted', 'live'] as const) {
      for (const name of page[state]) if (inventory.map.get(splitName(name).layout)) listed.set(name, state);
    }
    if (!page.next) return listed;
    // A dishonest holder could send pages for ever. Each page with nothing new of ours uses up 1% of the limit.
    if (listed.size === before) foreign += FOREIGN_NAMES / 100;
    if (foreign > FOREIGN_NAMES || page.next <= (after ?? '')) throw new Refusal('failed', 'Its list has no end.');
    after = page.next;
  }
}

function copiesAt(inventory: Inventory, { id }: Member): Map<ShardName, PlacedCopy> {
  const copies = new Map<ShardName, PlacedCopy>();
  for (const placement of inventory.map.all()) {
    for (const copy of placement.copies) {
      if (copy.holder === id) copies.set(shardName(placement.id, copy.index), { placement, copy });
    }
  }
  return copies;
}

/** Makes the shard map agree with a holder's list. It deletes nothing. */
export async function reconcile(
  inventory: Inventory,
  member: Member,
  holder: Holder,
  signal: AbortSignal,
): Promise<void> {
  const { map } = inventory;
  const startedAt = map.version;
  const unless = member.record.reconciled ? map.expectedDigest(member.id) : undefined;
  const listed = await listAll(inventory, member, holder, unless, signal);
  if (!listed) return;

  let lost = 0;
  const known = copiesAt(inventory, member);
  for (const [name, { placement, copy }] of known) {
    // A copy that changed while the list was being read is newer than the list, and must not be taken for lost.
    if (map.changedSince(copy, startedAt)) continue;
    const state = listed.get(name);
    // A holder lists bad and surplus copies as live, since only we know better. Those keep their state.
    const agrees = state === 'live' ? copy.state !== 'deleted' : state === copy.state;
    if (agrees) continue;
    if (!state && copy.state === 'live' && placement.doomedAt === undefined) lost++;
    map.setCopy(placement, member.id, copy.index, state);
  }
  for (const [name, state] of listed) {
    const { layout, index } = splitName(name);
    const placement = map.get(layout);
    if (placement && !known.has(name) && index < placement.k + placement.m)
      map.setCopy(placement, member.id, index, state);
  }
  noteLoss(member.record, lost);
  await map.save(true);
  member.record.reconciled = true;
}
