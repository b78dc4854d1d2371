import { expect, test } from 'vitest';
import { DAY } from '../../../src/base/clock.js';
import {
  attentionOf,
  backedUp,
  codesOf,
  KEEP_ONE,
  recoveredFiles,
  stayAwake,
  switchOff,
  switchOn,
} from '../../support/upkeep.js';
import { withWaste } from '../../support/waste.js';

test('what a prune rewrites while two of six are away outlives the owner and two more', async () => {
  const { grid, owner, holders, latest, kit } = await withWaste(6);
  await switchOff(owner, ...holders.slice(0, 2));
  expect(await owner.call('prune')).toMatchObject({ repackedPacks: 1 });
  expect(await codesOf(owner, 'data')).toEqual(['2+2']);
  expect(await owner.call('status')).toMatchObject({ canLose: 2 });

  for (const machine of [owner, ...holders.slice(2, 4)]) await machine.destroy();
  for (const holder of holders.slice(0, 2)) await holder.start();
  expect(await recoveredFiles(grid, kit)).toEqual(latest);
});

test('with too few holders online a prune waits and a removal refuses, unless they are forced', async () => {
  const { owner, holders } = await withWaste(3);
  const removal = { snapshots: [(await owner.call('snapshots'))[0].id], action: 'remove' };
  await switchOff(owner, holders[0]);

  const { postponed, snapshots } = await owner.call('prune');
  expect(postponed).toMatch(/too few holders are online/);
  expect(snapshots.map(({ keep }) => keep)).toEqual([true, true]);
  await expect(owner.call('changeSnapshots', removal)).rejects.toThrow(
    new RegExp(`without ${holders[0].name}.*--force`, 's'),
  );
  expect(await owner.call('snapshots')).toHaveLength(2);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 2 });

  await owner.call('changeSnapshots', { ...removal, force: true });
  expect(await owner.call('prune', { force: true })).toMatchObject({ repackedPacks: 1 });
  expect(await owner.call('status')).toMatchObject({ protection: 'degraded', canLose: 1 });
  await switchOn(owner, holders[0]);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 2 });
});

test('a holder that leaves while its shard is on the way stops the prune short of the root', async () => {
  const { owner, holders } = await withWaste(3);
  const store = holders[0].node.held.storeOf(owner.node.identity.fingerprint);
  const put = store.put.bind(store);
  store.put = (name, parts, replacement) => {
    if (Buffer.concat(parts).length < 50_000) return put(name, parts, replacement);
    throw new Error('The disk failed');
  };
  expect(await owner.call('prune')).toMatchObject({ repackedPacks: 0, postponed: expect.stringMatching(/too few/) });
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 2 });
});

test('backups do not merge the catalog packs of protected snapshots into a weaker one', async () => {
  const { owner, holders } = await backedUp(3);
  const [first] = owner.node.grid.head.catalog;
  const backUp = (round) => (owner.write({ round: `${round}` }), owner.call('backup'));
  await switchOff(owner, holders[0]);
  for (let round = 0; round < 9; round++) await backUp(round);
  expect(owner.node.grid.head.catalog).toContain(first);
  await switchOn(owner, holders[0]);
  await backUp('last');
  expect(owner.node.grid.head.catalog).not.toContain(first);
});

test('the daemon speaks up when pruning has waited a week, and prunes when the holder arrives', async () => {
  const settings = { ...KEEP_ONE, 'repair.after': '30d' };
  const { grid, owner, holders } = await withWaste(3, { owner: { settings } });
  await holders[0].stop();
  await owner.stop();
  grid.skip(9 * DAY);
  await owner.start({ daemon: true });
  const messages = async () => (await owner.call('status')).attention.map(({ message }) => message).join('\n');
  await expect
    .poll(() => (stayAwake(owner), messages()))
    .toMatch(/Pruning has waited for over a week.*dibs prune --force/);
  expect(await owner.call('snapshots')).toHaveLength(2);

  await switchOn(owner, holders[0]);
  await expect.poll(() => owner.call('snapshots')).toHaveLength(1);
  await expect.poll(() => attentionOf(owner)).not.toContain('backup');
});

test('a snapshot that is not stored yet takes the place of none that is', async () => {
  const { owner, holders } = await backedUp(2);
  await owner.set(KEEP_ONE);
  await switchOff(owner, ...holders);
  owner.write({ 'notes/todo.txt': 'buy bread' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'pending' });
  const kept = async (params) => (await owner.call('prune', params)).snapshots.map(({ keep }) => keep);
  expect(await kept({ force: true })).toEqual([true, true]);
  await switchOn(owner, ...holders);
  await expect.poll(async () => (await owner.call('status')).protection).toBe('protected');
  expect(await kept({})).toEqual([false, true]);
});
