import fc from 'fast-check';
import { expect, test } from 'vitest';
import { codeFor, codeThatFits, drawByWeight } from '../../src/grid/choose-code.js';

const USUAL = { redundantPieces: 2 };
const text = (code) => code && `${code.k}+${code.m}`;

test('the code widens with the holders, and listings get one more parity shard', () => {
  const codes = (kind) => [1, 2, 3, 4, 5, 6, 7, 12, 40].map((n) => text(codeFor(n, kind, USUAL))).join(' ');
  expect(codes('data')).toBe('1+0 1+1 1+2 2+2 3+2 4+2 4+3 8+4 8+4');
  expect(codes('catalog')).toBe('1+0 1+1 1+2 1+3 2+3 3+3 3+4 7+5 7+5');
});

test('any settings give a valid code with the redundancy asked for, as far as the holders allow', () => {
  const between = (min, max) => fc.integer({ min, max });
  const dataPieces = fc.option(between(1, 12), { nil: undefined });
  fc.assert(
    fc.property(between(1, 30), between(0, 6), dataPieces, (holders, redundantPieces, dataPieces) => {
      const { k, m } = codeFor(holders, 'data', { redundantPieces, dataPieces });
      return k >= 1 && m <= 6 && k + m <= Math.min(holders, 12) && m >= Math.min(redundantPieces, holders - 1);
    }),
  );
});

test('holders without room for a shard are left out', () => {
  const fit = (...rooms) =>
    text(
      codeThatFits(
        rooms.map((roomBytes, at) => ({ roomBytes, site: `${at}`, device: `${at}` })),
        1_000_000,
        'data',
        USUAL,
      ),
    );
  expect(fit(3e5, 3e5, 3e5, 3e5, 3e5, 3e5)).toBe('4+2');
  expect(fit(6e5, 0, 6e5, 6e5, 6e5, 2e5)).toBe('2+2');
  expect(fit(3e5, 3e5, 3e5)).toBeUndefined();
});

const atSites = (sizes) =>
  sizes.flatMap((size, at) =>
    Array.from({ length: size }, (_, n) => ({ site: `${at}`, device: `${at}.${n}`, roomBytes: 1e9 })),
  );

test.each([
  [[3, 1, 1, 1], '3+3'],
  [[3, 3], '3+3'],
  [[2, 2, 2], '4+2'],
  [[4, 1, 1], '2+2'],
  [[3, 1], '1+2'],
  [[1, 5], '1+2'],
  [[6], '4+2'],
  [[15, 1, 1, 1, 1, 1], '5+5'],
])('sites of %j holders get %s', (sizes, code) => {
  expect(text(codeThatFits(atSites(sizes), 1000, 'data', USUAL))).toBe(code);
});

test('with two sites or more, any one can go, at no cost in parity and with the largest k that allows it', () => {
  const sites = fc.array(fc.integer({ min: 1, max: 7 }), { minLength: 2, maxLength: 5 });
  fc.assert(
    fc.property(sites, (sizes) => {
      const holders = atSites(sizes);
      const usual = codeFor(holders.length, 'data', USUAL);
      const survives = (k, m) => k + m <= 12 && sizes.reduce((n, size) => n + Math.min(size, m), 0) >= k + m;
      const { k, m } = codeThatFits(holders, 1000, 'data', USUAL);
      const hasBetter = k < usual.k && [0, 1, 2, 3, 4, 5, 6].some((each) => each >= usual.m && survives(k + 1, each));
      return survives(k, m) && m >= usual.m && !hasBetter;
    }),
  );
});

test('the usual code stays where the only holder elsewhere is full', () => {
  const holders = [...atSites([4]), { site: 'far', device: 'far', roomBytes: 10 }];
  expect(text(codeThatFits(holders, 1000, 'data', USUAL))).toBe('2+2');
});

test('chances follow the weights exactly, and nobody is drawn twice', () => {
  const weights = [1, 2, 3, 4, 100];
  const counts = new Map(weights.map((weight) => [weight, 0]));
  for (let round = 0; round < 100; round++) {
    const random = { fraction: () => (round + 0.5) / 100 } as never;
    const drawn = drawByWeight(weights, 3, (weight) => weight, random);
    expect(new Set(drawn).size).toBe(3);
    for (const weight of drawn) counts.set(weight, counts.get(weight) + 1);
  }
  expect([...counts.values()]).toEqual([20, 40, 60, 80, 100]);
});
