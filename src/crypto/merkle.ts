import { createHash } from 'node:crypto';
import { KiB, sameBytes } from '../base/bytes.js';

export const LEAF_BYTES = 8 * KiB;

const LEAF = Buffer.of(0);
const BRANCH = Buffer.of(1);

const hashLeaf = (leaf: Uint8Array): Buffer => createHash('sha256').update(LEAF).update(leaf).digest();
const hashBranch = (left: Uint8Array, right: Uint8Array): Buffer =>
  createHash('sha256').update(BRANCH).update(left).update(right).digest();

export function leafCount(bodyBytes: number): number {
  return Math.max(1, Math.ceil(bodyBytes / LEAF_BYTES));
}

function leafAt(body: Uint8Array, index: number): Uint8Array {
  return body.subarray(index * LEAF_BYTES, (index + 1) * LEAF_BYTES);
}

/** The hashes of each level, leaves first. A node without a sibling moves up as it is. */
function levelsOf(body: Uint8Array): Buffer[][] {
  let level = Array.from({ length: leafCount(body.length) }, (_, index) => hashLeaf(leafAt(body, index)));
  const levels = [level];
  while (level.length > 1) {
    const below = level;
    level = Array.from({ length: Math.ceil(below.length / 2) }, (_, index) => {
      const [left, right] = [below[2 * index]!, below[2 * index + 1]];
      return right ? hashBranch(left, right) : left;
    });
    levels.push(level);
  }
  return levels;
}

export function merkleRoot(body: Uint8Array): Buffer {
  return levelsOf(body).at(-1)![0]!;
}

export interface LeafProof {
  leaf: Uint8Array;
  /** The siblings on the way to the root. */
  path: Uint8Array[];
}

export function proveLeaves(body: Uint8Array, indexes: readonly number[]): LeafProof[] {
  const levels = levelsOf(body);
  return indexes.map((index) => ({
    leaf: Buffer.from(leafAt(body, index)),
    path: levels.flatMap((level, height) => level[(index >> height) ^ 1] ?? []),
  }));
}

export function verifyLeaf(root: Uint8Array, bodyBytes: number, index: number, { leaf, path }: LeafProof): boolean {
  let hash = hashLeaf(leaf);
  let used = 0;
  for (let width = leafCount(bodyBytes), at = index; width > 1; width = Math.ceil(width / 2), at >>= 1) {
    if ((at ^ 1) >= width) continue;
    const sibling = path[used++];
    if (sibling?.length !== hash.length) return false;
    hash = at & 1 ? hashBranch(sibling, hash) : hashBranch(hash, sibling);
  }
  return used === path.length && sameBytes(hash, root);
}
