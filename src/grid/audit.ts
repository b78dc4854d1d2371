import { inBatches } from '../base/collections.js';
import { forEachAtOnce } from '../base/concurrency.js';
import { LIMITS } from '../base/limits.js';
import type { Random } from '../base/random.js';
import { LEAF_BYTES } from '../crypto/merkle.js';
import { bodyBytesOf, splitName } from '../erasure/shard.js';
import { Refusal, Unreachable } from '../peer/holder.js';
import { ALL_PREFIXES, prefixOf } from '../peer/store/shard-digest.js';
import { challenge, challengeEach, type Proved, unlessRefused } from './challenge.js';
import type { Courier } from './courier.js';
import { fetchShard, markBad } from './fetch.js';
import type { Inventory } from './inventory.js';
import type { PlacedCopy } from './placement.js';
import type { HeldShard } from './shard-map.js';

const FIRST_PREFIX = ALL_PREFIXES[0]!;
const SHARDS_AT_ONCE = 256;
/** A holder that lost 1% of its bytes passes this many challenges with a chance of 0.99^459, below 1%. */
export const CHALLENGES = 459;

export interface AuditResult {
  name: string;
  /** `offline` says nothing against the holder. */
  outcome: 'passed' | 'failed' | 'offline';
  shards: number;
  /** Leaves that it proved, or with `all`, shards that it delivered whole. */
  passed: number;
  /** The shards found lost or damaged since the last audit, whether by this audit or in any other way. */
  lostShards: number;
  /** What the audit fetched. */
  bytes: number;
}

/**
 * Draws bytes evenly from shards of this size together. The function that it returns takes the size of each shard in turn,
 * and names the leaves of that shard in which drawn bytes lie.
 */
export function drawLeaves(totalBytes: number, random: Random): (bytes: number) => number[] {
  // Sorted from high to low, so that the next position is always the last.
  const positions = Array.from({ length: CHALLENGES }, () => Math.floor(random.fraction() * totalBytes)).sort(
    (a, b) => b - a,
  );
  let end = 0;
  return (bytes) => {
    const start = end;
    const leaves: number[] = [];
    end += bytes;
    while ((positions.at(-1) ?? Infinity) < end) leaves.push(Math.floor((positions.pop()! - start) / LEAF_BYTES));
    return leaves;
  };
}

const isCounted = ({ state, isMarked }: HeldShard): boolean => state === 'live' && !isMarked;

/** One audit of one holder. */
class Audit implements Proved {
  passed = 0;
  failed = 0;
  bytes = 0;

  constructor(
    private readonly inventory: Inventory,
    private readonly courier: Courier,
    private readonly signal: AbortSignal,
  ) {}

  /** Some of the holder's shards in the order of their names, a part at a time. */
  async *#parts(isWanted: (shard: HeldShard) => boolean, from = FIRST_PREFIX): AsyncGenerator<HeldShard[]> {
    for await (const shards of this.inventory.map.partsAt(this.courier.id, from))
      yield shards.filter(isWanted).sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /**
   * Fetches bad shards again. A read error may have been temporary, and a whole shard counts again.
   * @returns How many shards count then, and their size.
   */
  async retryBad(): Promise<{ count: number; bytes: number }> {
    const counted = { count: 0, bytes: 0 };
    for await (const shards of this.#parts((shard) => isCounted(shard) || shard.state === 'bad')) {
      for (const shard of shards) {
        if (shard.state === 'bad' && (!(await this.#isWholeAgain(shard)) || shard.isMarked)) continue;
        counted.count++;
        counted.bytes += bodyBytesOf(shard);
      }
    }
    return counted;
  }

  async #isWholeAgain(shard: HeldShard): Promise<boolean> {
    const [placed] = this.#placed(shard);
    try {
      return !!placed && !!(await fetchShard(this.inventory, placed.placement, placed.copy, this.signal));
    } catch (error) {
      if (error instanceof Refusal || error instanceof Unreachable) return false;
      throw error;
    }
  }

  async sample(totalBytes: number): Promise<void> {
    const leavesIn = drawLeaves(totalBytes, this.inventory.env.random);
    const drawn: [PlacedCopy, Set<number>][] = [];
    for await (const shards of this.#parts(isCounted)) {
      for (const shard of shards) {
        const leaves = leavesIn(bodyBytesOf(shard));
        for (const placed of leaves.length > 0 ? this.#placed(shard) : []) drawn.push([placed, new Set(leaves)]);
      }
    }
    try {
      await challenge(this.inventory, this.courier, drawn, this, this.signal);
    } finally {
      if (this.failed > 0) this.#noteDoubt();
    }
  }

  /** An earlier doubt that is still being cleared goes on from where it was, or it might never come to an end. */
  #noteDoubt(): void {
    const { record } = this.courier.member;
    record.doubtedFrom ??= FIRST_PREFIX;
    if (record.doubtedFrom !== FIRST_PREFIX) record.isDoubtedAgain = true;
  }

  async clearDoubts(): Promise<void> {
    const { record } = this.courier.member;
    if (record.doubtedFrom !== undefined) await this.#clearDoubt(record.doubtedFrom);
    if (!record.isDoubtedAgain) return;
    Object.assign(record, { doubtedFrom: FIRST_PREFIX, isDoubtedAgain: undefined });
    await this.#clearDoubt(FIRST_PREFIX);
  }

  async readAll(): Promise<void> {
    for await (const shards of this.#parts(isCounted)) await this.#readWhole(shards);
  }

  #readWhole(shards: HeldShard[]): Promise<void> {
    return forEachAtOnce(shards, 2, async (shard) => {
      for (const { placement, copy } of this.#placed(shard)) {
        const bytes = await unlessRefused(fetchShard(this.inventory, placement, copy, this.signal));
        if (!bytes) markBad(this.inventory, placement, this.courier.member, copy);
        this[bytes ? 'passed' : 'failed']++;
        this.bytes += bytes?.length ?? 0;
      }
    });
  }

  /**
   * Looks at every shard from a prefix on, and moves the record's `doubtedFrom` along, so that an audit which breaks off is
   * carried on by the next. To fetch a friend's whole share would take days, so most get a challenge.
   */
  async #clearDoubt(from: string): Promise<void> {
    const { inventory, courier } = this;
    const { record } = courier.member;
    let wholeBytesLeft: number = LIMITS.auditWholeBytes;
    for await (const shards of this.#parts(isCounted, from)) {
      for (const batch of inBatches(shards, SHARDS_AT_ONCE)) {
        record.doubtedFrom = prefixOf(batch[0]!.name);
        await inventory.map.save();
        await inventory.roster.save();
        let wholeCount = 0;
        for (; wholeBytesLeft > 0 && wholeCount < batch.length; wholeCount++)
          wholeBytesLeft -= bodyBytesOf(batch[wholeCount]!);
        await this.#readWhole(batch.slice(0, wholeCount));
        const rest = batch.slice(wholeCount).flatMap((shard) => this.#placed(shard));
        await challengeEach(inventory, courier, rest, this, this.signal);
      }
    }
  }

  /** Nothing if the shard's state has changed since the audit began. */
  #placed({ name, state }: HeldShard): PlacedCopy[] {
    const { layout, index } = splitName(name);
    const placement = this.inventory.map.get(layout);
    const copy = placement?.copies.find((each) => each.holder === this.courier.id && each.index === index);
    return placement && copy?.state === state ? [{ placement, copy }] : [];
  }
}

/**
 * Compares a holder's list with ours, then challenges random leaves. One failed proof casts doubt on the rest, so
 * every shard is then looked at.
 * @param all Fetch every shard whole.
 */
export async function auditHolder(
  inventory: Inventory,
  courier: Courier,
  all: boolean,
  signal: AbortSignal,
): Promise<AuditResult> {
  const { name, record } = courier.member;
  const result: AuditResult = { name, outcome: 'offline', shards: 0, passed: 0, lostShards: 0, bytes: 0 };
  courier.recheck(true);
  const isGone = (): boolean => inventory.roster.get(courier.id)?.holder !== courier.holder;
  await inventory.changes.until(() => !courier.isChecking || isGone(), { signal });
  if (!courier.checked || isGone()) {
    record.missedAudit = true;
    await inventory.roster.save();
    return result;
  }

  const audit = new Audit(inventory, courier, signal);
  const counted = await audit.retryBad();
  try {
    await (all ? audit.readAll() : audit.sample(counted.bytes));
    if (!all) await audit.clearDoubts();
    record.doubtedFrom = undefined;
    record.isDoubtedAgain = undefined;
    result.outcome = 'passed';
    record.auditsBrokenOff = 0;
    record.missedAudit = false;
    record.lastAudit = inventory.env.clock.now();
    record.auditDueFrom = record.lastAudit;
  } catch (error) {
    if (!(error instanceof Unreachable)) throw error;
    record.missedAudit = true;
    // A holder could dodge every audit by hanging up, so the roster counts how often that happens in a row. Reading
    // every shard takes long enough for an honest line to drop, so only a sample that broke off is counted.
    if (!all && audit.failed === 0 && record.doubtedFrom === undefined) record.auditsBrokenOff++;
  }
  inventory.roster.observe(true);
  record.proofsPassed += audit.passed;
  record.proofsFailed += audit.failed;
  result.passed = audit.passed;
  result.bytes = audit.bytes;
  result.shards = counted.count;
  result.lostShards = record.shardsLost - record.shardsLostAtAudit;
  record.shardsLostAtAudit = record.shardsLost;
  if (result.lostShards > 0) result.outcome = 'failed';
  else if (result.outcome === 'passed') record.standing = Math.min(1, record.standing + 0.1);
  await inventory.map.save(true);
  await inventory.roster.save();
  return result;
}
