import { cpSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { MINUTE } from '../../src/base/clock.js';
import { filesBelow, flipByte, hashTree, noise, shardsBelow } from '../support/scratch.js';
import { backedUp, codesOf, KEEP_ONE, recoveredFiles, repairRound, switchOff, switchOn } from '../support/upkeep.js';

const tablesIn = (folder) => filesBelow(folder).filter((path) => /\.(ldb|log)$/.test(path) && statSync(path).size > 0);

const HARMS = {
  deleted: (folder) => rmSync(folder, { recursive: true }),
  'overwritten with noise': (folder) => filesBelow(folder).forEach((path) => writeFileSync(path, noise(999, path))),
  'cut short': (folder) => tablesIn(folder).forEach((path) => truncateSync(path, statSync(path).size >> 1)),
  'hit by a flipped bit': (folder) => tablesIn(folder).forEach((path) => flipByte(path)),
};

test.for(Object.keys(HARMS))('a database that was %s is rebuilt from the holders', async (harm) => {
  const { owner, holders } = await backedUp(3);
  const latest = hashTree(owner.write({ later: noise(50_000, 'later') }));
  await owner.call('backup');
  const history = await owner.call('snapshots');
  const shards = holders.flatMap((holder) => shardsBelow(holder.paths.held));
  await owner.stop();
  HARMS[harm](owner.paths.database);

  await owner.start();
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 2 });
  expect(await owner.call('snapshots')).toEqual(history);
  expect(await owner.call('backup')).toMatchObject({ unchanged: true, sentBytes: 0 });
  await owner.call('prune');
  expect(holders.flatMap((holder) => shardsBelow(holder.paths.held))).toEqual(shards);
  expect(hashTree((await owner.restore()).files)).toEqual(latest);
});

test('a database older than the holders deletes nothing, and relies on nothing that was pruned', async () => {
  const { grid, owner, holders } = await backedUp(2, { owner: { settings: KEEP_ONE } });
  const old = grid.newFolder();
  await owner.stop();
  cpSync(owner.paths.database, old, { recursive: true });
  await owner.start();
  owner.write({ 'photo.raw': noise(300_000, 'retouched') });
  await owner.call('backup');
  await owner.call('prune');
  const shards = holders.flatMap((holder) => shardsBelow(holder.paths.held));
  await owner.stop();
  rmSync(owner.paths.database, { recursive: true });
  cpSync(old, owner.paths.database, { recursive: true });

  await owner.start();
  await owner.call('prune');
  expect(holders.flatMap((holder) => shardsBelow(holder.paths.held))).toEqual(shards);
  const reverted = hashTree(owner.write({ 'photo.raw': noise(300_000) }));
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected', newBytes: 300_000 });
  expect(await recoveredFiles(grid, await owner.kit())).toEqual(reverted);
});

test('without its database, a node claims nothing that the holders have not confirmed', async () => {
  const { owner, holders } = await backedUp(3);
  await owner.stop();
  rmSync(owner.paths.database, { recursive: true });
  for (const holder of holders) await holder.stop();
  await owner.start();
  expect(await owner.call('status')).toMatchObject({ protection: 'pending', canLose: 0 });
  await expect(owner.call('prune')).rejects.toThrow(/Too few holders answer/);
  await switchOn(owner, holders[0]);
  expect(await owner.call('status')).toMatchObject({ protection: 'degraded', canLose: 0 });
  await switchOn(owner, holders[1], holders[2]);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 2 });
});

test('a snapshot that waits in the outbox outlives the database', async () => {
  const { grid, owner, holders } = await backedUp(1);
  await switchOff(owner, holders[0]);
  const latest = hashTree(owner.write({ later: 'later' }));
  expect(await owner.call('backup')).toMatchObject({ protection: 'pending' });
  await owner.stop();
  rmSync(owner.paths.database, { recursive: true });
  await holders[0].start();
  await owner.start();
  expect(await owner.call('repair')).toMatchObject({ protection: 'protected' });
  expect(await recoveredFiles(grid, await owner.kit())).toEqual(latest);
});

test('a weaker layout does not displace a stronger one whose holders have not been heard since the cache was lost', async () => {
  const { grid, owner, holders } = await backedUp(4);
  await switchOff(owner, ...holders.slice(2));
  grid.skip(MINUTE);
  await repairRound(owner);
  expect((await codesOf(owner, 'data')).sort()).toEqual(['1+1', '2+2']);

  await owner.stop();
  rmSync(owner.paths.database, { recursive: true });
  await owner.start();
  await owner.call('snapshots');
  await repairRound(owner);
  await switchOn(owner, ...holders.slice(2));
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 2 });
});
