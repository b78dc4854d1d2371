import { ensure, inBatches, sum } from '../base/collections.js';
import { forEachAtOnce } from '../base/concurrency.js';
import { FormatError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Random } from '../base/random.js';
import { LEAF_BYTES, verifyLeaf } from '../crypto/merkle.js';
import { bodyBytesOf, parseHeader, shardName } from '../erasure/shard.js';
import { type Proof, Refusal, Unreachable } from '../peer/holder.js';
import type { Courier } from './courier.js';
import { fetchShard, markBad } from './fetch.js';
import type { Inventory } from './inventory.js';
import type { PlacedCopy } from './shard-map.js';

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

function isValidProof({ placement, copy }: PlacedCopy, leaves: number[], proof: Proof | null | undefined): boolean {
  if (proof?.leaves.length !== leaves.length) return false;
  try {
    const { name, root } = parseHeader(proof.header);
    const proves = (leaf: number, at: number): boolean =>
      verifyLeaf(root, bodyBytesOf(placement), leaf, proof.leaves[at]!);
    return name === shardName(placement.id, copy.index) && leaves.every(proves);
  } catch (error) {
    if (error instanceof FormatError) return false;
    throw error;
  }
}

/**
 * Turns a refusal into a missing answer, which counts against the holder. Unreachable is still thrown, because a holder
 * that is offline has failed nothing.
 */
const unlessRefused = <T>(request: Promise<T>): Promise<T | undefined> =>
  request.catch((error: unknown) => {
    if (error instanceof Refusal) return undefined;
    throw error;
  });

async function challenge(
  inventory: Inventory,
  courier: Courier,
  shards: PlacedCopy[],
  result: AuditResult,
  signal: AbortSignal,
): Promise<void> {
  const drawn = drawLeaves(shards, ({ placement }) => bodyBytesOf(placement), inventory.env.random);
  const challenges = [...drawn].flatMap(([shard, leaves]) =>
    [...inBatches([...leaves], LIMITS.challengesInRequest)].map((some) => ({ shard, leaves: some })),
  );
  for (const batch of inBatches(challenges, LIMITS.challengesInRequest / 2)) {
    const asked = batch.map(({ shard: { placement, copy }, leaves }) => ({
      name: shardName(placement.id, copy.index),
      leaves,
    }));
    const proofs = await unlessRefused(courier.holder.prove(asked, signal));
    for (const [at, { shard, leaves }] of batch.entries()) {
      const proof = proofs?.[at];
      result.bytes += proof
        ? proof.header.length + sum(proof.leaves, ({ leaf, path }) => leaf.length + 32 * path.length)
        : 0;
      if (isValidProof(shard, leaves, proof)) result.passed += leaves.length;
      else markBad(inventory, shard.placement, courier.member, shard.copy);
    }
  }
}

async function readAll(
  inventory: Inventory,
  courier: Courier,
  shards: PlacedCopy[],
  result: AuditResult,
  signal: AbortSignal,
): Promise<void> {
  await forEachAtOnce(shards, 2, async ({ placement, copy }) => {
    if (!placement.copies.includes(copy)) return;
    const bytes = await unlessRefused(fetchShard(inventory, placement, copy, signal));
    if (!bytes) return markBad(inventory, placement, courier.member, copy);
    result.passed++;
    result.bytes += bytes.length;
  });
}

/** Fetches the holder's bad shards again. A read error may have been temporary, and a whole shard counts again. */
async function retryBad(inventory: Inventory, courier: Courier, signal: AbortSignal): Promise<void> {
  for (const placement of [...inventory.map.needingCleanUp()]) {
    for (const copy of placement.copies.filter(({ holder, state }) => holder === courier.id && state === 'bad')) {
      await fetchShard(inventory, placement, copy, signal).catch((error: unknown) => {
        if (!(error instanceof Refusal || error instanceof Unreachable)) throw error;
      });
    }
  }
}

/**
 * Compares a holder's list with ours, then challenges random leaves. One failed proof casts doubt on the rest, so
 * every shard is then read, as with `all`.
 */
export async function auditHolder(
  inventory: Inventory,
  courier: Courier,
  all: boolean,
  signal: AbortSignal,
): Promise<AuditResult> {
  const { name, record } = courier.member;
  const result: AuditResult = { name, outcome: 'offline', shards: 0, passed: 0, lostShards: 0, bytes: 0 };
  courier.recheck();
  const isGone = (): boolean => inventory.roster.get(courier.id)?.holder !== courier.holder;
  await inventory.changes.until(() => !courier.isChecking || isGone(), { signal });
  if (!courier.checked || isGone()) {
    record.missedAudit = true;
    await inventory.roster.save();
    return result;
  }

  await retryBad(inventory, courier, signal);
  const shards = [...inventory.map.all()].flatMap((placement) =>
    placement.doomedAt !== undefined
      ? []
      : placement.copies
          .filter(({ holder, state }) => holder === courier.id && state === 'live')
          .map((copy) => ({ placement, copy })),
  );
  const countBad = (): number =>
    shards.filter(({ placement, copy: { index } }) =>
      placement.copies.some((copy) => copy.holder === courier.id && copy.index === index && copy.state === 'bad'),
    ).length;
  try {
    if (!all) await challenge(inventory, courier, shards, result, signal);
    if (all || countBad() > 0) await readAll(inventory, courier, shards, result, signal);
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
    if (!all && countBad() === 0) record.auditsBrokenOff++;
  }
  inventory.roster.observe(true);
  record.proofsPassed += result.passed;
  record.proofsFailed += countBad();
  result.shards = shards.length;
  result.lostShards = record.shardsLost - record.shardsLostAtAudit;
  record.shardsLostAtAudit = record.shardsLost;
  if (result.lostShards > 0) result.outcome = 'failed';
  else if (result.outcome === 'passed') record.standing = Math.min(1, record.standing + 0.1);
  await inventory.map.save(true);
  await inventory.roster.save();
  return result;
}
