import { inBatches, sum } from '../base/collections.js';
import { FormatError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { LEAF_BYTES, verifyLeaf } from '../crypto/merkle.js';
import { bodyBytesOf, parseHeader, shardName } from '../erasure/shard.js';
import { type Holder, type Proof, Refusal } from '../peer/holder.js';
import { markBad } from './fetch.js';
import type { Inventory } from './inventory.js';
import type { PlacedCopy } from './placement.js';
import type { Member } from './roster.js';

/** Counts what a holder has shown. */
export interface Proved {
  /** Leaves that it proved, or shards that it delivered whole. */
  passed: number;
  /** Shards for which it failed. */
  failed: number;
  /** What was fetched. */
  bytes: number;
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
export const unlessRefused = <T>(request: Promise<T>): Promise<T | undefined> =>
  request.catch((error: unknown) => {
    if (error instanceof Refusal) return undefined;
    throw error;
  });

/**
 * Has a holder prove leaves of its shards, and marks those as bad for which it cannot.
 * @throws Unreachable
 */
export async function challenge(
  inventory: Inventory,
  { member, holder }: { member: Member; holder: Holder },
  drawn: Iterable<[PlacedCopy, Iterable<number>]>,
  proved: Proved,
  signal: AbortSignal,
): Promise<void> {
  const challenges = [...drawn].flatMap(([shard, leaves]) =>
    [...inBatches([...leaves], LIMITS.challengesInRequest)].map((some) => ({ shard, leaves: some })),
  );
  for (const batch of inBatches(challenges, LIMITS.challengesInRequest / 2)) {
    const asked = batch.map(({ shard: { placement, copy }, leaves }) => ({
      name: shardName(placement.id, copy.index),
      leaves,
    }));
    const proofs = await unlessRefused(holder.prove(asked, signal));
    for (const [at, { shard, leaves }] of batch.entries()) {
      const proof = proofs?.[at];
      proved.bytes += proof
        ? proof.header.length + sum(proof.leaves, ({ leaf, path }) => leaf.length + 32 * path.length)
        : 0;
      if (isValidProof(shard, leaves, proof)) proved.passed += leaves.length;
      else if (markBad(inventory, shard.placement, member, shard.copy)) proved.failed++;
    }
  }
}

/**
 * Challenges one leaf of each shard. A holder makes a proof from the whole file, so this finds any damage at an honest one,
 * for 8 KiB a shard.
 * @throws Unreachable
 */
export function challengeEach(
  inventory: Inventory,
  at: { member: Member; holder: Holder },
  shards: readonly PlacedCopy[],
  proved: Proved,
  signal: AbortSignal,
): Promise<void> {
  const anyLeafOf = ({ placement }: PlacedCopy): number =>
    Math.floor((inventory.env.random.fraction() * bodyBytesOf(placement)) / LEAF_BYTES);
  const drawn = shards.map((shard): [PlacedCopy, number[]] => [shard, [anyLeafOf(shard)]]);
  return challenge(inventory, at, drawn, proved, signal);
}
