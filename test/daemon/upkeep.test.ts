import { existsSync, rmSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { DAY, HOUR } from '../../src/base/clock.js';
import { filesBelow, flipByte, hashTree, noise, shardsBelow } from '../support/scratch.js';
import { backedUp, codesOf, KEEP_ONE, loseShards, packsOf, recoveredFiles, stayAwake } from '../support/upkeep.js';

async function asDaemon(machine) {
  await machine.stop();
  await machine.start({ daemon: true });
}

const pollStatus = (owner) => expect.poll(() => owner.call('status'));

test('the daemon finds damage by its audit and repairs it, through passive peers', async () => {
  const { grid, owner, holders } = await backedUp(3, {
    holders: { listen: 'none', settings: { poll_interval: '100ms' } },
  });
  await asDaemon(owner);
  const { roster } = owner.node.grid.inventory;
  await expect.poll(() => roster.members.every(({ record }) => record.auditDueFrom)).toBe(true);
  const before = hashTree(holders[0].paths.held);
  for (const shard of shardsBelow(holders[0].paths.held)) flipByte(shard);
  grid.skip(13 * HOUR);
  await pollStatus(owner).toMatchObject({ protection: 'protected', peers: [{ proofsFailed: 3 }, {}, {}] });
  expect(Object.values(hashTree(holders[0].paths.held))).toEqual(expect.arrayContaining(Object.values(before)));
  expect(owner.errors).toEqual([]);
});

test('the daemon recodes for a new peer, replaces one that stays away, and sends lost files again', async () => {
  const { grid, owner, holders, original } = await backedUp(1);
  await asDaemon(owner);
  const others = await grid.addHolders(owner, 2);
  await expect.poll(() => codesOf(owner, 'data')).toEqual(['1+2']);
  await holders[0].destroy();
  await pollStatus(owner).toMatchObject({ peers: [{ state: 'offline' }, {}, {}] });
  await expect.poll(() => owner.node.grid.inventory.roster.members[0].record.absentSince).toBeDefined();
  grid.skip(4 * DAY);
  stayAwake(owner);
  await expect.poll(() => codesOf(owner, 'data')).toEqual(['1+1']);

  // While the old layouts are there, even as deleted shards, repair would rebuild the pack from them.
  const replaced = async () => (await owner.call('inspect')).packs.filter(({ toBeDeleted }) => toBeDeleted);
  await expect
    .poll(async () => (await replaced()).flatMap(({ shards }) => shards).filter(({ holder }) => holder !== 'h1'))
    .toEqual([]);
  const [pack] = await packsOf(owner, 'data');
  for (const { paths } of others)
    for (const path of filesBelow(paths.held)) if (path.includes('/deleted/')) rmSync(path);
  loseShards(pack, others);
  grid.skip(13 * HOUR);
  stayAwake(owner);
  await expect.poll(async () => (await packsOf(owner, 'data')).some(({ id }) => id !== pack.id)).toBe(true);
  await pollStatus(owner).toMatchObject({ protection: 'protected', canLose: 1 });
  expect(await recoveredFiles(grid, await owner.kit())).toEqual(original);
});

test('the daemon prunes by itself, and `status` says so when it cannot', async () => {
  const { grid, owner, holders } = await backedUp(1, { owner: { settings: KEEP_ONE } });
  const [{ layout }] = await packsOf(owner, 'data');
  owner.write({ 'photo.raw': noise(300_000, 'edited') });
  await owner.call('backup');
  await asDaemon(owner);
  grid.skip(DAY);
  await expect.poll(() => owner.node.state.value.lastPrune).toBeGreaterThan(Date.now() + HOUR);
  expect(await owner.call('snapshots')).toHaveLength(1);
  await expect.poll(() => shardsBelow(holders[0].paths.held).some((path) => path.includes(layout))).toBe(false);

  const { catalog } = owner.node.repository;
  catalog.tables = () => [];
  // While snapshots have only been added, a prune reads those tables once a week.
  grid.skip(8 * DAY);
  const messages = async () => (await owner.call('status')).attention.map(({ message }) => message).join();
  await expect.poll(messages).toMatch(/The last prune failed/);
  delete catalog.tables;
  await owner.call('prune');
  expect(await messages()).not.toMatch(/prune failed/);
});

test("a holder's scrub finds rot without being asked, and the owner learns of it", async () => {
  const { grid, owner, holders } = await backedUp(2);
  const [shard] = shardsBelow(holders[0].paths.held);
  flipByte(shard);
  const hour = Math.floor(grid.clock.now() / HOUR);
  const itsHour = hour + ((parseInt(basename(shard).slice(0, 2), 16) - hour) & 0xff) + 256;
  grid.skip(itsHour * HOUR - grid.clock.now());
  await asDaemon(holders[0]);
  await expect.poll(() => existsSync(shard)).toBe(false);
  await expect.poll(() => owner.node.grid.inventory.roster.members[0].record.shardsLost).toBe(1);
  rmSync(owner.paths.watched, { recursive: true });
  expect(await owner.call('repair')).toMatchObject({ refilled: 1, protection: 'protected' });
});
