import { createHmac } from 'node:crypto';
import { expect, test } from 'vitest';
import { chunkIdOf } from '../../src/crypto/hashes.js';
import { noise } from '../support/scratch.js';

test("a chunk's id is its HMAC at every size, as keys take turns", () => {
  const keys = [noise(32, 'one'), noise(32, 'two'), noise(5, 'short'), noise(65, 'long')];
  for (const length of [0, 1, 55, 56, 64, 4000, 65_535, 65_536, 65_537, 3])
    for (const key of [...keys, ...keys.toReversed()]) {
      const chunk = noise(length, length);
      expect(chunkIdOf(key, chunk)).toBe(createHmac('sha256', key).update(chunk).digest('hex'));
    }
});
