import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DAY } from '../../../src/base/clock.js';
import { gridOf } from '../../support/grid.js';
import { filesBelow, flipByte, hashTree, noise, shardsBelow, writeTree } from '../../support/scratch.js';

const storedPaths = async (owner) => (await owner.call('storedFiles')).listed.map(({ path }) => path).sort();

test('a folder stored under another name comes back under it, also after a fire', async () => {
  const { grid, owner } = await gridOf(2);
  const source = writeTree(grid.newFolder(), { 'a.txt': 'one', 'deep/b.bin': noise(300_000) });
  chmodSync(join(source, 'a.txt'), 0o640);
  const store = () => owner.call('storeAs', { path: source, as: 'mail/old' });
  expect(await store()).toMatchObject({ files: 2, protection: 'protected', unchanged: false });
  expect(await store()).toMatchObject({ unchanged: true });
  writeFileSync(join(source, 'a.txt'), 'two');
  await store();
  expect((await owner.call('snapshots')).map(({ sources }) => sources)).toEqual([['mail/old'], ['mail/old']]);
  await owner.call('prune');

  await owner.call('recoverFiles', { file: 'mail/old/a.txt' });
  expect(filesBelow(owner.paths.recovery)).toEqual([join(owner.paths.recovery, 'mail/old/a.txt')]);
  expect(statSync(join(owner.paths.recovery, 'mail/old/a.txt')).mode & 0o777).toBe(0o640);
  await expect(owner.call('storeAs', { path: source, as: '../up' })).rejects.toThrow('--as needs a name');

  const kit = await owner.kit();
  await owner.destroy();
  const { to } = await grid.empty().recover(kit);
  expect(readdirSync(to)).toEqual(['mail']);
  expect(hashTree(join(to, 'mail/old'))).toEqual(hashTree(source));
});

test('a name is never a pattern, and a differing file in the recovery folder is kept unless told', async () => {
  const { owner } = await gridOf(1);
  owner.write({ '[ab].txt': 'brackets', 'a.txt': 'plain', 'sub/[ab].txt': 'deeper' });
  await owner.call('backup');
  const target = join(owner.paths.recovery, 'autoBackup/[ab].txt');
  await owner.call('recoverFiles', { file: '[ab].txt' });
  expect(filesBelow(owner.paths.recovery)).toEqual([target]);
  writeFileSync(target, 'edited');
  expect(await owner.call('recoverFiles', {})).toMatchObject({ restored: 2, keptCount: 1 });
  expect(readFileSync(target, 'utf8')).toBe('edited');
  await owner.call('recoverFiles', { replace: true });
  expect(hashTree(join(owner.paths.recovery, 'autoBackup'))).toEqual(hashTree(owner.paths.watched));
  for (const file of ['*.txt', '', '/']) await expect(owner.call('unstore', { file })).rejects.toThrow('is not stored');
});

test('unstoring takes out one name, and leaves every other file and its history', async () => {
  const { grid, owner } = await gridOf(2);
  const [alone, pair] = [
    writeTree(grid.newFolder(), { x: 'x' }),
    writeTree(grid.newFolder(), { 'd/y': 'y', z: noise(9000) }),
  ];
  owner.write({ watched: 'w', other: 'o' });
  for (const paths of [[], [join(alone, 'x')], [pair]]) await owner.call('backup', { paths });
  const before = await storedPaths(owner);

  expect(await owner.call('unstore', { file: 'x', cwd: alone, dryRun: true })).toMatchObject({ removedSnapshots: 1 });
  expect(await storedPaths(owner)).toEqual(before);
  await owner.call('unstore', { file: 'x', cwd: alone });
  const { keptSnapshots } = await owner.call('unstore', { file: join(pair, 'd/y') });
  expect(await owner.call('unstore', { file: 'watched' })).toMatchObject({ isWatched: true, removedSnapshots: 0 });
  expect(await storedPaths(owner)).toEqual([join(pair, 'z'), 'autoBackup/other']);
  expect(await owner.call('storedFiles')).toMatchObject({ count: 2, bytes: 9001 });

  await owner.call('prune');
  expect(await owner.call('verify', { level: 'data' })).toMatchObject({ ok: true, snapshots: 4 });
  const { to } = await owner.restore({ snapshot: keptSnapshots[0] });
  expect(hashTree(join(to, pair))).toEqual(hashTree(pair));
  await owner.call('backup');
  expect(await storedPaths(owner)).toContain('autoBackup/watched');
});

test('probing a file finds the bad shards of that file, and says when too few are left', async () => {
  const { grid, owner, holders } = await gridOf(2);
  const folder = writeTree(grid.newFolder(), { big: noise(500_000), small: 'small' });
  for (const name of ['big', 'small']) await owner.call('backup', { paths: [join(folder, name)] });
  const probe = (file) => owner.call('probeFile', { file, cwd: folder });
  const damage = ({ paths }) => flipByte(shardsBelow(paths.held).find((path) => statSync(path).size > 400_000));
  expect(await probe('big')).toMatchObject({ recoverable: true, missingShards: 0 });
  damage(holders[0]);
  expect(await probe('small')).toMatchObject({ recoverable: true, missingShards: 0 });
  expect(await probe('big')).toMatchObject({ recoverable: true, missingShards: 1, holders: [{ bad: 1 }, { bad: 0 }] });
  expect((await owner.call('status')).protection).toBe('degraded');
  await holders[1].stop();
  expect(await probe('big')).toMatchObject({ recoverable: false });
});

test('an owner that is forgotten no longer believes that it is protected', async () => {
  const { owner, holders } = await gridOf(1);
  owner.write({ note: 'note' });
  await owner.call('backup');
  expect(await holders[0].call('forget', { peer: 'owner' })).toMatchObject({ told: true });
  expect(shardsBelow(holders[0].paths.held)).toEqual([]);
  await expect.poll(async () => (await owner.call('holdings'))[0].storedShards).toBe(0);
  expect((await owner.call('status')).protection).toBe('lost');
  await owner.stop();
  expect(await holders[0].call('forget', { peer: 'owner' })).toMatchObject({ told: false });
});

test('tidying keeps live shards, those within the delete delay, and folders of no contract', async () => {
  const { grid, owner, holders } = await gridOf(1);
  const [holder] = holders;
  owner.write({ note: noise(5000) });
  await owner.call('backup');
  await owner.call('changeSnapshots', { snapshots: ['latest'], action: 'remove' });
  await owner.call('prune');
  rmSync(join(owner.paths.watched, 'note'));
  owner.write({ other: 'other' });
  await owner.call('backup');
  const live = shardsBelow(holder.paths.held);
  const unfinished = join(live[0], '../.writing-0-x');
  writeFileSync(unfinished, 'half');
  const stray = writeTree(join(holder.paths.held, 'f'.repeat(40)), { shard: 'kept' });

  const tidied = await holder.call('tidyHeld');
  expect(tidied).toMatchObject({ shards: live.length, strays: [stray] });
  expect(tidied.deletedShards).toBeGreaterThan(0);
  expect(existsSync(unfinished)).toBe(false);
  grid.skip(15 * DAY);
  expect(await holder.call('tidyHeld')).toMatchObject({ shards: live.length, deletedShards: 0 });
  expect(shardsBelow(holder.paths.held)).toEqual(live);
  expect(existsSync(join(live[0], '../../deleted'))).toBe(false);
  expect(filesBelow(stray)).toHaveLength(1);
});
