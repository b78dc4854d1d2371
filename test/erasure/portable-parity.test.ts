import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LIMITS } from '../../src/base/limits.js';
import { fillPortably } from '../../src/erasure/portable-parity.js';
import { fillBodies } from '../../src/erasure/reed-solomon.js';
import { MAX_PARITY } from '../../src/erasure/shard.js';
import { noise } from '../support/scratch.js';
import { needModule } from '../support/tools.js';

const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);
const CODES = range(2, LIMITS.shardsInPack).flatMap((k) =>
  range(1, Math.min(MAX_PARITY, LIMITS.shardsInPack - k) + 1).map((m) => ({ k, m })),
);

/** All k + m bodies side by side, as the native module makes them. */
async function nativeBodies({ k, m }, size) {
  const all = Buffer.concat([noise(k * size, size), Buffer.alloc(m * size)]);
  const parts = { data: all.subarray(0, k * size), parity: all.subarray(k * size) };
  await fillBodies({ k, m }, parts, range(0, k), range(k, k + m));
  return all;
}

function expectRebuilt({ k, m }, all, sources) {
  const size = all.length / (k + m);
  const copy = Buffer.from(all);
  const bodies = range(0, k + m).map((index) => copy.subarray(index * size, (index + 1) * size));
  const targets = range(0, k + m).filter((index) => !sources.includes(index));
  for (const target of targets) bodies[target].fill(0xa5);
  fillPortably({ k, m }, bodies, sources, targets);
  expect(copy.equals(all), `${k}+${m}, bodies of ${size} bytes, from ${sources}`).toBe(true);
}

test('every code gives the bytes of the native module, from every choice of shards', async (context) => {
  needModule(context, '@ronomon/reed-solomon');
  for (const { k, m } of CODES) {
    const all = await nativeBodies({ k, m }, 24);
    for (let bits = 0; bits < 1 << (k + m); bits++) {
      const sources = range(0, k + m).filter((index) => (bits >> index) & 1);
      if (sources.length === k) expectRebuilt({ k, m }, all, sources);
    }
  }
});

test('so it does at any size, with slices that are halved or odd', async (context) => {
  needModule(context, '@ronomon/reed-solomon');
  const sizes = fc.tuple(fc.integer({ min: 1, max: 9000 }), fc.constantFrom(8, 16, 64, 128));
  for (const { k, m } of CODES) {
    const sources = fc.shuffledSubarray(range(0, k + m), { minLength: k, maxLength: k });
    const property = fc.asyncProperty(sizes, sources, async ([count, unit], kept) =>
      expectRebuilt({ k, m }, await nativeBodies({ k, m }, count * unit), kept),
    );
    await fc.assert(property, { seed: 10 * k + m, numRuns: 4, unbiased: true });
    expectRebuilt({ k, m }, await nativeBodies({ k, m }, 8 * 2 ** 16 + 64), range(0, k));
  }
});

test('a code that dibs never writes is refused', () => {
  const bodies = range(0, 14).map(() => Buffer.alloc(8));
  expect(() => fillPortably({ k: 12, m: 2 }, bodies, range(0, 12), [12])).toThrow(/coded 12\+2/);
});
