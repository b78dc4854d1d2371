import { rmSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { folderOnOtherDisk, hasOtherDisk } from '../support/disks.js';
import { gridOf } from '../support/grid.js';
import { userWithFolders } from '../support/ready-user.js';
import { noise, shardsBelow, writeTree } from '../support/scratch.js';
import { backedUp, FILES, loseShards, packsOf, repairRound, saveKit, switchOff } from '../support/upkeep.js';

test.each([
  [2, 1, 0, 0],
  [3, 2, 1, 1],
  [4, 2, 2, 1],
])('of %i holders, the margin that is foretold is the one that comes', async (count, canLose, retired, removed) => {
  for (const [action, after] of [
    ['peerRetire', retired],
    ['peerRemove', removed],
  ]) {
    const { owner } = await backedUp(count);
    expect(await owner.call('peerStakes', { peer: 'h1' })).toMatchObject({
      canLose,
      ifRetired: { canLose: retired, isWarning: retired < canLose },
      ifRemoved: { canLose: removed, isWarning: true },
    });
    await owner.call(action, { peer: 'h1' });
    expect((await owner.call('status')).canLose).toBe(after);
  }
});

test('a holder without room is no place to retire to', async () => {
  const { grid, owner } = await gridOf(2);
  await grid.addHolders(owner, 1, { bytes: 100_000 });
  owner.write(FILES);
  await owner.call('backup');
  expect(await owner.call('peerStakes', { peer: 'h1' })).toMatchObject({ canLose: 1, ifRetired: { canLose: 0 } });
});

test('what a retirement has sent is what the other holders got, and not what waits for them', async () => {
  const bytesOf = (paths) => paths.reduce((total, path) => total + statSync(path).size, 0);
  const { owner, holders } = await backedUp(3);
  const before = shardsBelow(holders[1].paths.held);
  await switchOff(owner, holders[2]);
  const { sentBytes, removed } = await owner.call('peerRetire', { peer: 'h1' });
  const got = shardsBelow(holders[1].paths.held).filter((path) => !before.includes(path));
  expect(got).not.toEqual([]);
  expect(removed).toBe(false);
  expect(sentBytes / bytesOf(got)).toBeCloseTo(1);
});

test('the stakes are known with data lost, no listing in the cache and no holder online', async () => {
  const { owner, holders } = await backedUp(2);
  loseShards((await packsOf(owner, 'data'))[0], holders);
  await owner.stop();
  rmSync(owner.paths.database, { recursive: true });
  await owner.start();
  expect(await owner.call('status')).toMatchObject({ canLose: 0 });
  await switchOff(owner, ...holders);
  expect(await owner.call('peerStakes', { peer: 'h1' })).toMatchObject({ ifRemoved: { canLose: 0 } });
});

test.runIf(hasOtherDisk)(
  'the commands tell of the margin first, and a script needs no --yes to retire a disk',
  async () => {
    const { user } = await userWithFolders(2);
    await user.json('peer', 'add', '--folder', folderOnOtherDisk(), '--name', 'other');
    writeTree(user.watched, { photo: noise(100_000) });
    await user.json('backup');
    expect(await user.run('peer', 'remove', 'other')).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/falls from 1 to 0/),
    });
    await user.json('peer', 'retire', 'disk1');
    const { code, stdout, stderr } = await user.run('peer', 'retire', 'disk2');
    expect(stdout).toMatch(/^Sent 1\d\d kB to other holders, of which 1\d\d kB replace shards that they had/);
    expect([code, stderr]).toEqual([0, expect.stringMatching(/falls from 1 to 0: the backup would not survive/)]);
  },
);

test('the forecast for the user claims no more than the saved kit survives', async () => {
  const { grid, owner } = await backedUp(2);
  const retiring = async (peer) => (await owner.call('peerStakes', { peer })).withKit.ifRetired;
  expect(await retiring('h1')).toMatchObject({ canLose: 0, message: expect.stringMatching(/^No usable recovery kit/) });

  await saveKit(owner);
  const [third] = await grid.addHolders(owner, 2);
  await repairRound(owner);
  expect((await owner.call('peerStakes', { peer: 'h1' })).ifRetired.canLose).toBe(2);
  expect(await retiring('h1')).toMatchObject({
    canLose: 0,
    isWarning: true,
    message: expect.stringContaining('with the saved kit is 0'),
  });
  expect((await retiring(third.name)).canLose).toBe(1);
  await owner.call('peerRetire', { peer: 'h1' });
  expect((await owner.call('status')).canLoseWithKit).toBe(0);
  expect((await retiring('h2')).message).toContain('may lead to no holder');

  await saveKit(owner);
  const { withKit, ifRetired, ifRemoved } = await owner.call('peerStakes', { peer: 'h2' });
  expect(withKit).toEqual({ ifRetired, ifRemoved });
});
