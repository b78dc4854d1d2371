import { expect, onTestFinished, test, vi } from 'vitest';
import { LiveChunks } from '../../../src/backup/maintain/live-chunks.js';
import { DAY } from '../../../src/base/clock.js';
import { hashTree, noise } from '../../support/scratch.js';
import { backedUp, packsOf, recoveredFiles, saveKit } from '../../support/upkeep.js';

/** An owner that has pruned once. `prune` adds to the result whether the snapshots were walked. */
async function prunedOnce() {
  const { grid, owner } = await backedUp(1, { files: { 'photo.raw': noise(300_000, 1) } });
  const add = vi.spyOn(LiveChunks.prototype, 'add');
  onTestFinished(() => add.mockRestore());
  const prune = async () => {
    add.mockClear();
    return { ...(await owner.call('prune')), hasMarked: add.mock.calls.length > 0 };
  };
  expect(await prune()).toMatchObject({ hasMarked: true });
  return { grid, owner, prune };
}

test('while snapshots are only added, a prune merges tiny packs without a marking, for a week', async () => {
  const { grid, owner, prune } = await prunedOnce();
  for (let round = 0; round < 5; round++) {
    owner.write({ [`letter ${round}`]: `Dear ${round}` });
    await owner.call('backup');
  }
  expect(await prune()).toMatchObject({ hasMarked: false, repackedPacks: 12 });
  expect(await packsOf(owner, 'data')).toHaveLength(1);
  expect(await recoveredFiles(grid, await saveKit(owner))).toEqual(hashTree(owner.paths.watched));
  await owner.node.state.update(({ lastMarking }) => void (lastMarking.time -= 7 * DAY));
  expect(await prune()).toMatchObject({ hasMarked: true });
});

test('a snapshot that was made and removed since the last marking is freed at once', async () => {
  const { owner, prune } = await prunedOnce();
  owner.write({ secret: noise(200_000, 2) });
  const { snapshot } = await owner.call('backup');
  await owner.call('changeSnapshots', { snapshots: [snapshot], action: 'remove' });
  expect(await prune()).toMatchObject({ hasMarked: true, deletedPacks: 2 });
});
