import { ensure, inBatches, sum } from '../base/collections.js';
import { forEachAtOnce } from '../base/concurrency.js';
import { FormatError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Random } from '../base/random.js';
import { LEAF_BYTES, verifyLeaf } from '../crypto/merkle.js';
import { bodyBytesOf, parseHeader, shardName } from '../erasure/shard.js';
import { type Proof, Refusal, Unreachable } from '../peer/holder.js';
import type { Courier } from './courier.js';
import type { Target } from './deletion.js';
import { fetchShard, markBad } from './fetch.js';
import type { Inventory } from './inventory.js';

/** A holder that lost 1% of its bytes passes this many challenges with a chance of 0.99^459, below 1%. */
export const CHALLENGES = 459;

export interface AuditResult {
  name: string;
  /** `offline` says nothing against the holder. */
  outcome: 'passed' | 'failed' | 'offline';
  shards: number;
  /** Leaves that it proved, or with `all`, shards that it delivered whole. */
  passed: number;
  /** Since the last audit, however that came to light. */
  lostShards: number;
  /** What the audit fetched. */
  bytes: number;
}

/** Draws bytes evenly from all the targets, and names the leaf that each lies in. */
export function drawLeaves<T>(
  targets: readonly T[],
  bytesOf: (target: T) => number,
  random: Random,
): Map<T, Set<number>> {
  const total = sum(targets, bytesOf);
  const positions = Array.from({ length: CHALLENGES }, () => Math.floor(random.fraction() * total)).sort(
    (a, b) => b - a,
  );
  const leaves = new Map<T, Set<number>>();
  let start = 0;
  for (const target of targets) {
    const end = start + bytesOf(target);
    while ((positions.at(-1) ?? Infinity) < end) {
      ensure(leaves, target, () => new Set()).add(Math.floor((positions.pop()! - start) / LEAF_BYTES));
    }
    start = end;
  }
  return leaves;
}

function holds({ placement, copy }: Target, leaves: number[], proof: Proof | null | undefined): boolean {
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

/** A holder that is there and will not show a shard has failed; one that is gone has not. */
const unlessRefused = <T>(request: Promise<T>): Promise<T | undefined> =>
  request.catch((error: unknown) => {
    if (error instanceof Refusal) return undefined;
    throw error;
  });

async function challenge(
  inventory: Inventory,
  courier: Courier,
  targets: Target[],
  result: AuditResult,
  signal: AbortSignal,
): Promise<void> {
  const drawn = drawLeaves(targets, ({ placement }) => bodyBytesOf(placement), inventory.env.random);
  const challenges = [...drawn].flatMap(([target, leaves]) =>
    [...inBatches([...leaves], LIMITS.challengesInRequest)].map((some) => ({ target, leaves: some })),
  );
  for (const batch of inBatches(challenges, LIMITS.challengesInRequest / 2)) {
    const asked = batch.map(({ target: { placement, copy }, leaves }) => ({
      name: shardName(placement.id, copy.index),
      leaves,
    }));
    const proofs = await unlessRefused(courier.holder.prove(asked, signal));
    for (const [at, { target, leaves }] of batch.entries()) {
      const proof = proofs?.[at];
      result.bytes += proof
        ? proof.header.length + sum(proof.leaves, ({ leaf, path }) => leaf.length + 32 * path.length)
        : 0;
      if (holds(target, leaves, proof)) result.passed += leaves.length;
      else markBad(inventory, target.placement, courier.member, target.copy);
    }
  }
}

async function readAll(
  inventory: Inventory,
  courier: Courier,
  targets: Target[],
  result: AuditResult,
  signal: AbortSignal,
): Promise<void> {
  await forEachAtOnce(targets, 2, async ({ placement, copy }) => {
    if (!placement.copies.includes(copy)) return;
    const bytes = await unlessRefused(fetchShard(inventory, placement, copy, signal));
    if (!bytes) return markBad(inventory, placement, courier.member, copy);
    result.passed++;
    result.bytes += bytes.length;
  });
}

/** A disk that hiccuped once may deliver now, and its shards then count again. */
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
  if (!courier.checked || isGone()) return result;

  await retryBad(inventory, courier, signal);
  const targets = [...inventory.map.all()].flatMap((placement) =>
    placement.doomedAt !== undefined
      ? []
      : placement.copies
          .filter(({ holder, state }) => holder === courier.id && state === 'live')
          .map((copy) => ({ placement, copy })),
  );
  const failed = (): number =>
    targets.filter(({ placement, copy: { index } }) =>
      placement.copies.some((copy) => copy.holder === courier.id && copy.index === index && copy.state === 'bad'),
    ).length;
  try {
    if (!all) await challenge(inventory, courier, targets, result, signal);
    if (all || failed() > 0) await readAll(inventory, courier, targets, result, signal);
    result.outcome = 'passed';
    record.auditsBrokenOff = 0;
    record.lastAudit = record.auditDueFrom = inventory.env.clock.now();
  } catch (error) {
    if (!(error instanceof Unreachable)) throw error;
    if (!all && failed() === 0) record.auditsBrokenOff++;
  }
  inventory.roster.observe(true);
  record.proofsPassed += result.passed;
  record.proofsFailed += failed();
  Object.assign(result, { shards: targets.length, lostShards: record.shardsLost - record.shardsLostAtAudit });
  record.shardsLostAtAudit = record.shardsLost;
  if (result.lostShards > 0) result.outcome = 'failed';
  else if (result.outcome === 'passed') record.standing = Math.min(1, record.standing + 0.1);
  await inventory.map.save(true);
  await inventory.roster.save();
  return result;
}
