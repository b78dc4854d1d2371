import { inBatches } from '../base/collections.js';
import { inSlices } from '../base/concurrency.js';
import { FormatError } from '../base/errors.js';
import type { HolderId, ShardName } from '../base/ids.js';
import { LIMITS } from '../base/limits.js';
import { parseHeader, splitName } from '../erasure/shard.js';
import { type Holder, type ListQuery, Refusal, type ShardPage } from '../peer/holder.js';
import { ALL_PREFIXES, ListDigest, prefixOf } from '../peer/store/shard-digest.js';
import { noteLoss } from './holder-record.js';
import type { Inventory } from './inventory.js';
import type { Member } from './roster.js';
import type { ShardMap } from './shard-map.js';

/** A holder may list this many shards that are not ours before it is given up on. */
const FOREIGN_NAMES = 20_000;

/** The digest that the whole list of a peer with release 0.1.0 has, if it agrees with the map. */
export async function wholeListDigest(map: ShardMap, holder: HolderId): Promise<string> {
  const digest = new ListDigest();
  for await (const shards of map.partsAt(holder)) digest.add(shards.map(({ name }) => name));
  return digest.finish();
}

/** One comparison of a holder's list with the shard map. */
class Comparison {
  /** The shards that we counted on, and that it no longer has. */
  lost = 0;
  #foreign = 0;

  constructor(
    private readonly inventory: Inventory,
    private readonly member: Member,
    private readonly holder: Holder,
    private readonly signal: AbortSignal,
  ) {}

  /** What to ask the holder to list. Undefined if its digests show that nothing has changed. */
  async queryFor(readsDisk: boolean): Promise<ListQuery | undefined> {
    const { map } = this.inventory;
    const { id, record } = this.member;
    if (!this.holder.digests) {
      const needsWholeList = !record.reconciled || map.expected.hasDeletedShards(id);
      return { unless: needsWholeList ? undefined : await wholeListDigest(map, id) };
    }
    if (!record.reconciled) return { prefixes: ALL_PREFIXES };
    const prefixes = map.expected.prefixesToList(id, await this.holder.digests(readsDisk, this.signal));
    return prefixes.length > 0 ? { prefixes } : undefined;
  }

  /** Reads the list page by page, and makes the map agree with each. Returns false if its digest was the one expected. */
  async list({ prefixes, unless }: ListQuery): Promise<boolean> {
    const { map, env } = this.inventory;
    for (let after: ShardName | undefined; ;) {
      const page = await map.watching(this.member.id, async (changed) => {
        const page = await this.holder.list({ after, prefixes, unless: after ? undefined : unless }, this.signal);
        if (!after && page.digest === unless) return undefined;
        if (page.next !== undefined && page.next <= (after ?? '')) throw endlessList();
        await this.#takeIn(page, prefixes ?? ALL_PREFIXES, after, changed);
        return page;
      });
      if (!page) return false;
      if (!after && page.rotten.length > 0)
        env.log.warn({ holder: this.member.name, shards: page.rotten.length }, 'A holder reports rot');
      if (!page.next) return true;
      if (this.#foreign > FOREIGN_NAMES) throw endlessList();
      after = page.next;
    }
  }

  /** @param changed A copy that changed while the page was being read is newer than the page, and must not be taken for lost. */
  async #takeIn(
    page: ShardPage,
    prefixes: string[],
    after: ShardName | undefined,
    changed: ReadonlySet<ShardName>,
  ): Promise<void> {
    const { map } = this.inventory;
    const { id, record } = this.member;
    const [first, last] = [after ? prefixOf(after) : '00', page.next ? prefixOf(page.next) : 'ff'];
    const covered = new Set(prefixes.filter((prefix) => prefix >= first && prefix <= last));
    const isOnPage = (name: ShardName): boolean =>
      covered.has(prefixOf(name)) && (!after || name > after) && (!page.next || name <= page.next);
    const [live, deleted] = [page.live.filter(isOnPage), page.deleted.filter(isOnPage)];
    // Deleted shards of unknown layouts matter only to a node that rebuilds its map, and may have to undelete them.
    await this.#learnLayouts(record.reconciled ? live : [...live, ...deleted]);
    const listed = new Map<ShardName, 'live' | 'deleted'>();
    for (const name of deleted) listed.set(name, 'deleted');
    for (const name of live) listed.set(name, 'live');
    // A dishonest holder could send pages for ever. Each page with nothing of ours uses up 1% of the limit.
    if (![...listed.keys()].some((name) => map.has(splitName(name).layout))) this.#foreign += FOREIGN_NAMES / 100;

    const known = map.shardsAt(id, [...covered]).filter(({ name }) => isOnPage(name));
    const corrections: [ShardName, 'live' | 'deleted' | undefined, isLoss: boolean][] = [];
    for (const { name, state, isMarked } of known) {
      const found = listed.get(name);
      listed.delete(name);
      // A holder lists bad and surplus copies as live, since only we know better. Those keep their state.
      const agrees = found === 'live' ? state !== 'deleted' : found === state;
      if (!agrees) corrections.push([name, found, !found && state === 'live' && !isMarked]);
    }
    for (const [name, state] of listed) corrections.push([name, state, false]);
    for await (const slice of inSlices(corrections)) {
      for (const [name, state, isLoss] of slice) {
        const { layout, index } = splitName(name);
        const placement = map.get(layout);
        if (!placement || changed.has(name) || index >= placement.k + placement.m) continue;
        map.setCopy(placement, id, index, state);
        if (isLoss) this.lost++;
      }
    }
  }

  /**
   * Adds the layouts of shards that the map does not know. A header is believed only if it has our MAC.
   *
   * After a fire all holders list at once, and any one shard of a layout describes it. So the names go round in an order of
   * this holder's own, and what another holder has described meanwhile is passed over.
   */
  async #learnLayouts(names: ShardName[]): Promise<void> {
    const { map, macKey, roster, env } = this.inventory;
    const isUnknown = (name: ShardName): boolean => !map.has(splitName(name).layout);
    const unknown = names.filter(isUnknown);
    const seat = roster.members.findIndex(({ id }) => id === this.member.id);
    const start = Math.floor((unknown.length * Math.max(0, seat)) / Math.max(1, roster.members.length));
    for (const some of inBatches([...unknown.slice(start), ...unknown.slice(0, start)], LIMITS.namesInRequest)) {
      const batch = some.filter(isUnknown);
      const headers = batch.length > 0 ? await this.holder.headers(batch, this.signal) : [];
      for (const [position, name] of batch.entries()) {
        try {
          const header = parseHeader(headers[position] ?? new Uint8Array(), macKey);
          if (header.name === name) map.add(header.layout, env.clock.now());
          else this.#foreign++;
        } catch (error) {
          if (!(error instanceof FormatError)) throw error;
          this.#foreign++;
        }
      }
    }
  }
}

const endlessList = (): Refusal => new Refusal('failed', 'Its list has no end.');

/**
 * Makes the shard map agree with a holder's list. It deletes nothing.
 * @param readsDisk The holder is to read all its folders, and not only those that its system says have changed.
 */
export async function reconcile(
  inventory: Inventory,
  member: Member,
  holder: Holder,
  signal: AbortSignal,
  readsDisk = false,
): Promise<void> {
  const comparison = new Comparison(inventory, member, holder, signal);
  const query = await comparison.queryFor(readsDisk);
  if (!query) return;
  // What the pages so far have shown to be lost stays lost, even if the list breaks off.
  const wasListed = await comparison.list(query).finally(() => noteLoss(member.record, comparison.lost));
  if (!wasListed) return;
  await inventory.map.save(true);
  member.record.reconciled = true;
}
