import { ensure, inBatches, sum } from '../base/collections.js';
import { forEachAtOnce, yieldToEventLoop } from '../base/concurrency.js';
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

/** Of a terabyte, this many prefixes have 14,000 shards at a holder. */
const PREFIXES_AT_ONCE = 32;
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

/** Draws bytes evenly from all the shards, and names the leaf that each lies in. */
export function drawLeaves<T>(
  shards: readonly T[],
  bytesOf: (shard: T) => number,
  random: Random,
): Map<T, Set<number>> {
  const total = sum(shards, bytesOf);
  // Sorted from high to low, so that the next position is always the last.
  const positions = Array.from({ length: CHALLENGES }, () => Math.floor(random.fraction() * total)).sort(
    (a, b) => b - a,
  );
  const leaves = new Map<T, Set<number>>();
  let start = 0;
  for (const shard of shards) {
    const end = start + bytesOf(shard);
    while ((positions.at(-1) ?? Infinity) < end) {
      const position = positions.pop()!;
      ensure(leaves, shard, () => new Set()).add(Math.floor((position - start) / LEAF_BYTES));
    }
    start = end;
  }
  return leaves;
}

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

  /** The holder's shards, in the order of their names. */
  async shards(): Promise<HeldShard[]> {
    const { map } = this.inventory;
    const isLarge = map.expected.countAt(this.courier.id) > LIMITS.namesInPage;
    const parts: HeldShard[][] = [];
    for (const prefixes of inBatches(ALL_PREFIXES, isLarge ? PREFIXES_AT_ONCE : ALL_PREFIXES.length)) {
      parts.push(map.shardsAt(this.courier.id, prefixes).sort((a, b) => (a.name < b.name ? -1 : 1)));
      if (isLarge) await yieldToEventLoop();
    }
    return parts.flat();
  }

  /** Fetches bad shards again. A read error may have been temporary, and a whole shard counts again. */
  async retry(bad: HeldShard[]): Promise<void> {
    for (const shard of bad) {
      for (const { placement, copy } of this.#placed(shard)) {
        await fetchShard(this.inventory, placement, copy, this.signal).catch((error: unknown) => {
          if (!(error instanceof Refusal || error instanceof Unreachable)) throw error;
        });
      }
    }
  }

  sample(shards: HeldShard[]): Promise<void> {
    const drawn = [...drawLeaves(shards, bodyBytesOf, this.inventory.env.random)].flatMap(([shard, leaves]) =>
      this.#placed(shard).map((placed): [PlacedCopy, Set<number>] => [placed, leaves]),
    );
    return challenge(this.inventory, this.courier, drawn, this, this.signal);
  }

  readWhole(shards: HeldShard[]): Promise<void> {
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
   * Looks at every shard from the record's `doubtedFrom` on, and moves that along, so that an audit which breaks off is
   * carried on by the next. To fetch a friend's whole share would take days, so most get a challenge.
   */
  async clearDoubt(shards: HeldShard[]): Promise<void> {
    const { inventory, courier } = this;
    const { record } = courier.member;
    const doubted = shards.filter(({ name }) => prefixOf(name) >= record.doubtedFrom!);
    let wholeBytesLeft: number = LIMITS.auditWholeBytes;
    for (const batch of inBatches(doubted, SHARDS_AT_ONCE)) {
      record.doubtedFrom = prefixOf(batch[0]!.name);
      await inventory.map.save();
      await inventory.roster.save();
      let wholeCount = 0;
      for (; wholeBytesLeft > 0 && wholeCount < batch.length; wholeCount++)
        wholeBytesLeft -= bodyBytesOf(batch[wholeCount]!);
      await this.readWhole(batch.slice(0, wholeCount));
      const rest = batch.slice(wholeCount).flatMap((shard) => this.#placed(shard));
      await challengeEach(inventory, courier, rest, this, this.signal);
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
  let shards = await audit.shards();
  const bad = shards.filter(({ state }) => state === 'bad');
  if (bad.length > 0) {
    await audit.retry(bad);
    shards = await audit.shards();
  }
  shards = shards.filter(({ state, isMarked }) => state === 'live' && !isMarked);
  try {
    await (all ? audit.readWhole(shards) : audit.sample(shards));
    // An earlier doubt that is still being cleared goes on from where it was, or it might never come to an end.
    if (audit.failed > 0 && !all) record.doubtedFrom ??= ALL_PREFIXES[0];
    if (record.doubtedFrom !== undefined && !all) await audit.clearDoubt(shards);
    record.doubtedFrom = undefined;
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
  result.shards = shards.length;
  result.lostShards = record.shardsLost - record.shardsLostAtAudit;
  record.shardsLostAtAudit = record.shardsLost;
  if (result.lostShards > 0) result.outcome = 'failed';
  else if (result.outcome === 'passed') record.standing = Math.min(1, record.standing + 0.1);
  await inventory.map.save(true);
  await inventory.roster.save();
  return result;
}
