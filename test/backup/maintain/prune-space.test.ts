import { expect, test } from 'vitest';
import { DAY } from '../../../src/base/clock.js';
import { gridOf } from '../../support/grid.js';
import { bytesBelow, hashTree, noise } from '../../support/scratch.js';

const STEPS = 30;

/** Each step rewrites one of three busy files and one of twenty quiet ones. */
const changeAt = (step) => ({
  [`busy/${step % 3}`]: noise(60_000, `busy ${step}`),
  [`quiet/${(step * 7) % 20}`]: noise(30_000, `quiet ${step}`),
});

async function live(isChosen) {
  const settings = { 'keep.last': 3, 'keep.within': '0s', 'keep.daily': 0, 'keep.weekly': 3, 'keep.monthly': 0 };
  const { grid, owner, holders } = await gridOf(1, { owner: { settings } });
  const steps = new Map();
  for (let step = 0; step < STEPS; step++) {
    const files = hashTree(owner.write(changeAt(step)));
    grid.skip(DAY);
    if (isChosen(step)) steps.set((await owner.call('backup')).snapshot, { step, files });
  }
  const heldAfterDelay = async () => {
    grid.skip(15 * DAY);
    await owner.call('audit');
    return bytesBelow(holders[0].paths.held);
  };
  return { owner, steps, heldAfterDelay };
}

test('after a prune, holders keep at most 1.15 times a fresh backup of the kept snapshots', async () => {
  const { owner, steps, heldAfterDelay } = await live(() => true);
  const before = await heldAfterDelay();
  const kept = (await owner.call('prune')).snapshots.filter(({ keep }) => keep);
  const after = await heldAfterDelay();
  for (const { id } of kept)
    expect(hashTree((await owner.restore({ snapshot: id })).files)).toEqual(steps.get(id).files);

  const fresh = await (await live((step) => kept.some(({ id }) => steps.get(id).step === step))).heldAfterDelay();
  expect(before / fresh).toBeGreaterThan(1.3);
  expect(after / fresh).toBeLessThanOrEqual(1.15);
});
