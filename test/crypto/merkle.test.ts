import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LEAF_BYTES, leafCount, merkleRoot, proveLeaves, verifyLeaf } from '../../src/crypto/merkle.js';
import { noise } from '../support/scratch.js';

test('a proof holds for its own leaf, and for no other leaf or content', () => {
  const property = fc.property(fc.integer({ min: LEAF_BYTES + 1, max: 21 * LEAF_BYTES }), fc.nat(), (size, pick) => {
    const body = noise(size, size);
    const [root, index] = [merkleRoot(body), pick % leafCount(size)];
    const [proof] = proveLeaves(body, [index]);
    expect(verifyLeaf(root, size, index, proof)).toBe(true);
    expect(verifyLeaf(root, size, (index + 1) % leafCount(size), proof)).toBe(false);
    expect(verifyLeaf(root, size, index, { ...proof, path: proof.path.slice(1) })).toBe(false);
    proof.leaf[0] ^= 1;
    expect(verifyLeaf(root, size, index, proof)).toBe(false);
  });
  fc.assert(property, { seed: 2, numRuns: 100 });
});
