import fc from 'fast-check';
import { expect, test } from 'vitest';
import { packIdOf } from '../../src/crypto/hashes.js';
import { decodePack, encodePack } from '../../src/erasure/coding-tasks.js';
import { fillBodies } from '../../src/erasure/reed-solomon.js';
import { checkShard, parseHeader, shardBytesOf } from '../../src/erasure/shard.js';
import { noise } from '../support/scratch.js';

const macKey = noise(32, 'key');

async function shardsOf(sealed, code) {
  const { headers, bodies } = await encodePack.run({ pack: packIdOf(sealed), sealed, code, macKey });
  const size = bodies.length / headers.length;
  return headers.map((header, index) => Buffer.concat([header, bodies.subarray(index * size, (index + 1) * size)]));
}

test('any k shards rebuild the pack', async () => {
  const cases = fc
    .record({
      k: fc.integer({ min: 1, max: 12 }),
      m: fc.integer({ min: 0, max: 6 }),
      size: fc.integer({ min: 1, max: 70_000 }),
    })
    .chain((each) =>
      fc.tuple(
        fc.constant(each),
        fc.shuffledSubarray([...Array(each.k + each.m).keys()], { minLength: each.k, maxLength: each.k }),
      ),
    );
  const property = fc.asyncProperty(cases, async ([{ k, m, size }, kept]) => {
    const sealed = noise(size, size);
    const shards = await shardsOf(Buffer.from(sealed), { k, m });
    const { layout } = parseHeader(shards[0], macKey);
    expect(shardBytesOf(layout)).toBeGreaterThanOrEqual(shards[0].length);
    const decoded = await decodePack.run({ layout, shards: kept.map((index) => shards[index]) });
    expect(sealed.equals(decoded.sealed)).toBe(true);
  });
  await fc.assert(property, { seed: 3, numRuns: 150 });
});

test('no byte of a shard can change unnoticed', async () => {
  const shard = (await shardsOf(noise(300), { k: 4, m: 2 }))[4];
  const { name } = parseHeader(shard);
  expect(checkShard(name, shard).index).toBe(4);
  for (let at = 0; at < shard.length; at++) {
    const changed = Buffer.from(shard);
    changed[at] ^= 1;
    expect(() => checkShard(name, changed), `byte ${at}`).toThrow(/shard/);
  }
  expect(() => checkShard(name, shard.subarray(0, -8))).toThrow(/damaged/);
  expect(() => checkShard(name, Buffer.concat([shard, Buffer.alloc(8)]))).toThrow(/damaged/);
});

test("another owner's header is not taken for ours", async () => {
  const [shard] = await shardsOf(noise(300), { k: 1, m: 1 });
  expect(() => parseHeader(shard, noise(32, 'other'))).toThrow(/not written by its owner/);
});

test('arguments that would end the process are refused first', async () => {
  const bodies = (data, parity) => ({ data: Buffer.alloc(data), parity: Buffer.alloc(parity) });
  await expect(fillBodies({ k: 2, m: 1 }, bodies(14, 7), [0, 1], [2])).rejects.toThrow(RangeError);
  await expect(fillBodies({ k: 2, m: 1 }, bodies(16, 8), [0], [1, 2])).rejects.toThrow(RangeError);
  await expect(fillBodies({ k: 2, m: 7 }, bodies(16, 56), [0, 1], [2])).rejects.toThrow(RangeError);
  await expect(fillBodies({ k: 2, m: 2 }, bodies(16, 8), [0, 1], [2])).rejects.toThrow(RangeError);
});
