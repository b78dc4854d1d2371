import { hash } from 'node:crypto';
import { asBuffer, KiB, sameBytes } from '../base/bytes.js';

export const LEAF_BYTES = 8 * KiB;
const HASH_BYTES = 32;

// Reused inputs for the hash. The first byte is 0 for a leaf and 1 for a branch, so that neither can pose as the other.
// Hashing in a single call that returns a string saves two objects for each hash.
const leafInput = Buffer.alloc(1 + LEAF_BYTES, 0);
const branchInput = Buffer.alloc(1 + 2 * HASH_BYTES, 1);

/** A hash as a Latin-1 string, one byte a character. */
type Hash = string;

function hashLeaf(leaf: Uint8Array): Hash {
  leafInput.set(leaf, 1);
  return hash('sha256', leaf.length === LEAF_BYTES ? leafInput : leafInput.subarray(0, 1 + leaf.length), 'binary');
}

function hashBranch(left: Hash, right: Hash): Hash {
  branchInput.write(left + right, 1, 'latin1');
  return hash('sha256', branchInput, 'binary');
}

const bytesOf = (text: Hash): Buffer => Buffer.from(text, 'latin1');

export function leafCount(bodyBytes: number): number {
  return Math.max(1, Math.ceil(bodyBytes / LEAF_BYTES));
}

function leafAt(body: Uint8Array, index: number): Uint8Array {
  return body.subarray(index * LEAF_BYTES, (index + 1) * LEAF_BYTES);
}

/** The hashes of each level, leaves first. A node without a sibling moves up as it is. */
function levelsOf(body: Uint8Array): Hash[][] {
  let level = Array.from({ length: leafCount(body.length) }, (_, index) => hashLeaf(leafAt(body, index)));
  const levels = [level];
  while (level.length > 1) {
    const below = level;
    level = Array.from({ length: Math.ceil(below.length / 2) }, (_, index) => {
      const left = below[2 * index]!;
      const right = below[2 * index + 1];
      return right ? hashBranch(left, right) : left;
    });
    levels.push(level);
  }
  return levels;
}

export function merkleRoot(body: Uint8Array): Buffer {
  return bytesOf(levelsOf(body).at(-1)![0]!);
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
    path: levels.flatMap((level, height) => level[(index >> height) ^ 1] ?? []).map(bytesOf),
  }));
}

export function verifyLeaf(root: Uint8Array, bodyBytes: number, index: number, { leaf, path }: LeafProof): boolean {
  if (leaf.length > LEAF_BYTES) return false;
  let found = hashLeaf(leaf);
  let used = 0;
  for (let width = leafCount(bodyBytes), at = index; width > 1; width = Math.ceil(width / 2), at >>= 1) {
    // The last node of a level of odd width has no sibling, so the proof has no hash for this level.
    if ((at ^ 1) >= width) continue;
    const sibling = path[used++];
    if (sibling?.length !== HASH_BYTES) return false;
    const other = asBuffer(sibling).toString('latin1');
    found = at & 1 ? hashBranch(other, found) : hashBranch(found, other);
  }
  return used === path.length && sameBytes(bytesOf(found), root);
}
