import { expect, test } from 'vitest';
import { HOUR } from '../../../src/base/clock.js';
import { gridOf } from '../../support/grid.js';
import { hashTree, noise } from '../../support/scratch.js';
import { KEEP_ONE, loseShards, packsOf } from '../../support/upkeep.js';
import { withWaste } from '../../support/waste.js';

test('after a hundred small saves, two small holders beside a large one leave room to remove and prune', async () => {
  const { grid, owner } = await gridOf(0);
  for (const bytes of [400e3, 400e3, 5e9]) await grid.addHolders(owner, 1, { bytes });
  for (let save = 1; save <= 100; save++) {
    owner.write({ diary: noise(500, `save ${save}`) });
    await owner.call('backup');
    grid.skip(HOUR);
  }
  const [first] = await owner.call('snapshots');
  await owner.call('changeSnapshots', { snapshots: [first.id], action: 'remove' });
  await owner.set(KEEP_ONE);
  const { postponed, deletedPacks } = await owner.call('prune');
  expect(postponed).toBeUndefined();
  expect(deletedPacks).toBeGreaterThan(90);
  expect(await owner.call('snapshots')).toHaveLength(1);
  expect(hashTree((await owner.restore()).files)).toEqual(hashTree(owner.paths.watched));
});

test('where the small holders have no reserve left, a removal says that --force does it, and that does', async () => {
  const { grid, owner } = await gridOf(0);
  const holders = await grid.addHolders(owner, 3);
  for (const text of ['one', 'two', 'three']) {
    owner.write({ diary: noise(30_000, text) });
    await owner.call('backup');
  }
  await owner.call('changeSnapshots', { snapshots: ['latest'], action: 'pin' });
  for (const holder of holders.slice(1)) await holder.set({ min_free: '1000TB' });
  await owner.call('audit');
  await owner.set(KEEP_ONE);
  const [first] = await owner.call('snapshots');
  const removal = { snapshots: [first.id], action: 'remove' };
  await expect(owner.call('changeSnapshots', removal)).rejects.toThrow('--force');
  await owner.call('changeSnapshots', { ...removal, force: true });
  expect(await owner.call('prune', { force: true })).not.toHaveProperty('postponed', expect.anything());
  expect(await owner.call('snapshots')).toHaveLength(1);
  expect(hashTree((await owner.restore()).files)).toEqual(hashTree(owner.paths.watched));
});

test('while shards are missing, a weak new pack is no excuse to weaken the catalog of older snapshots', async () => {
  const { grid, owner } = await gridOf(0);
  const holders = await grid.addHolders(owner, 2);
  const save = (text) => (owner.write({ diary: noise(30_000, text) }), owner.call('backup'));
  await save('one');
  const [oldest] = await packsOf(owner, 'data');
  const { snapshot } = await save('two');
  await holders[1].set({ min_free: '1000TB' });
  loseShards(oldest, [holders[1]]);
  await owner.call('audit');
  expect(await save('three')).toMatchObject({ protection: 'degraded', canLose: 0 });
  await expect(owner.call('changeSnapshots', { snapshots: [snapshot], action: 'remove' })).rejects.toThrow('--force');
});

test('a full holder does not have a prune rewrite the backup with a lower canLose', async () => {
  const { owner, holders } = await withWaste(5, { owner: { settings: { ...KEEP_ONE, redundant_pieces: 4 } } });
  await owner.set({ redundant_pieces: 2 });
  await holders[0].set({ min_free: '1000TB' });
  await owner.call('audit');
  await owner.call('prune').catch(String);
  expect(await owner.call('status')).toMatchObject({ canLose: 4 });
  await owner.call('prune', { force: true });
  expect(await owner.call('snapshots')).toHaveLength(1);
});
