import { expect, test } from 'vitest';
import { newTotals, runSeed } from './run-seed.js';

const failureOf = ({ trace, failure }) => failure && [...trace, failure.stack].join('\n');

test.each([1, 2])('seed %i loses nothing', async (seed) => {
  const totals = newTotals();
  expect(failureOf(await runSeed(seed, { totals }))).toBeUndefined();
  expect(totals.snapshotsChecked).toBeGreaterThan(0);
});

test('twenty nodes outlive their owner', async () => {
  const totals = newTotals();
  const script = ['backup', 'holder is destroyed', 'time passes', 'owner is lost'];
  expect(failureOf(await runSeed(1, { totals, script, plan: { holders: 19, folderShare: 0 } }))).toBeUndefined();
  expect(totals.mostNodes).toBe(20);
  // A fault that is drawn while time passes may be a total loss too.
  expect(totals.recoveries).toBeGreaterThanOrEqual(1);
});

test('a power cut does not make a holder count again that is long gone', async () => {
  const script = ['backup', 'holder is destroyed', 'time passes', 'time passes', 'owner loses power'];
  expect(failureOf(await runSeed(3, { script, plan: { holders: 4, hasUpkeep: false } }))).toBeUndefined();
});

test('a seed replays, down to every byte sent and its time, whatever ran in between', async () => {
  const options = { plan: { holders: 4, steps: 15 } };
  const [first, other, again] = [await runSeed(5, options), await runSeed(6, options), await runSeed(5, options)];
  expect(again.trace).toEqual(first.trace);
  expect(other.trace).not.toEqual(first.trace);
});
