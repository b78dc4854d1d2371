import { expect, test } from 'vitest';
import { parseSize } from '../../src/base/units.js';
import { gridOf } from '../support/grid.js';
import { leave } from '../support/holder-faults.js';
import { bytesBelow, hashTree, noise } from '../support/scratch.js';

test("a full holder's share goes elsewhere", async () => {
  const { grid, owner, holders } = await gridOf(4);
  const [small] = await grid.addHolders(owner, 1, { bytes: 50_000 });
  const original = hashTree(owner.write({ big: noise(900_000) }));
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected', canLose: 2, waitingShards: 0 });
  expect(bytesBelow(small.paths.held)).toBeLessThanOrEqual(50_000);
  await leave(owner, holders.slice(0, 2));
  expect(hashTree((await owner.restore()).files)).toEqual(original);
});

test('a holder that returns with no room has its share placed elsewhere', async () => {
  const { owner, holders } = await gridOf(4);
  await leave(owner, [holders[0]]);
  owner.write({ big: noise(300_000) });
  await owner.call('backup');
  await holders[0].set({ min_free: '1000TB' });
  await holders[0].start();
  expect(await owner.call('backup', { wait: true })).toMatchObject({ protection: 'protected', canLose: 2 });
  await expect.poll(() => bytesBelow(owner.paths.outbox)).toBe(0);
});

test('when all are full the error names an amount that is enough, and only the givers need to act', async () => {
  const { owner, holders } = await gridOf(4, { holders: { bytes: 300_000 } });
  const first = hashTree(owner.write({ first: noise(450_000) }));
  const { snapshot } = await owner.call('backup');
  const second = hashTree(owner.write({ second: noise(2_000_000, 2) }));
  const { message } = await owner.call('backup').catch((error) => error);
  const each = parseSize(/Every holder is full. This backup needs about .* more, (.*) at each holder/.exec(message)[1]);
  expect(each).toBeLessThan(1_500_000);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', latestSnapshot: snapshot });
  expect(hashTree((await owner.restore()).files)).toEqual(first);

  for (const holder of holders) await holder.call('peerEdit', { peer: 'owner', giveBytes: 300_000 + each });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected', canLose: 2 });
  expect(hashTree((await owner.restore()).files)).toEqual(second);
});

test('both sides count the same bytes, and a quota cannot go below them', async () => {
  const { owner, holders } = await gridOf(1, { holders: { bytes: 1e6 } });
  const [holder] = holders;
  for (const [machine, size] of [
    [owner, 300_000],
    [holder, 100_000],
  ]) {
    machine.write({ file: noise(size) });
    await machine.call('backup');
  }
  const [theirs, ours] = [bytesBelow(holder.paths.held), bytesBelow(owner.paths.held)];
  expect(await owner.call('peerList')).toMatchObject([{ storedBytes: theirs, heldBytes: ours, getBytes: 1e6 }]);
  expect(await holder.call('peerList')).toMatchObject([{ storedBytes: ours, heldBytes: theirs, giveBytes: 1e6 }]);
  await expect(holder.call('peerEdit', { peer: 'owner', giveBytes: theirs - 1 })).rejects.toThrow(
    /below what is in use/,
  );
  await expect(owner.call('peerEdit', { peer: 'h1', getBytes: 1e9 })).rejects.toThrow(/Each side sets what it gives/);
});

test('pruning frees room when every quota is full', async () => {
  const settings = { delete_delay: '0' };
  const { owner } = await gridOf(2, { holders: { bytes: 600_000, settings } });
  owner.write({ file: noise(250_000, 1) });
  const { snapshot } = await owner.call('backup');
  owner.write({ file: noise(250_000, 2) });
  await owner.call('backup');
  owner.write({ file: noise(250_000, 3) });
  await expect(owner.call('backup')).rejects.toThrow(/Every holder is full/);
  await owner.call('changeSnapshots', { action: 'remove', snapshots: [snapshot] });
  await owner.call('prune');
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected', canLose: 1 });
});
