import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DAY, HOUR } from '../../src/base/clock.js';
import { encode, placeShards } from '../../src/grid/place-shards.js';
import { stallShards } from '../support/holder-faults.js';
import { hashTree, noise, shardsBelow } from '../support/scratch.js';
import {
  attentionOf,
  backedUp,
  codesOf,
  loseShards,
  never,
  packsOf,
  recoveredFiles,
  repairRound,
  switchOff,
  switchOn,
} from '../support/upkeep.js';

const NOTHING = { refilled: 0, recoded: 0, sentBytes: 0 };

test('six holders are replaced one by one with the source gone, and recovery is exact', async () => {
  const { grid, owner, holders, original } = await backedUp(6);
  rmSync(owner.paths.watched, { recursive: true });
  const heirs = [];
  for (const holder of holders) {
    await switchOff(owner, holder);
    await holder.destroy();
    heirs.push(...(await grid.addHolders(owner, 1)));
    grid.skip(4 * DAY);
    expect(await owner.call('status')).toMatchObject({ protection: 'degraded', canLose: 1 });
    expect(await repairRound(owner)).toMatchObject({ refilled: 3, recoded: 0 });
    expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 2 });
  }
  const kit = await owner.kit();
  for (const machine of [owner, heirs[0], heirs[5]]) await machine.destroy();
  expect(await recoveredFiles(grid, kit)).toEqual(original);
});

test('someone who started with one friend ends up at 4+2, and the old shards go', async () => {
  const { grid, owner, holders, original } = await backedUp(1);
  rmSync(owner.paths.watched, { recursive: true });
  for (const code of ['1+1', '1+2', '2+2', '3+2', '4+2']) {
    holders.push(...(await grid.addHolders(owner, 1)));
    await repairRound(owner);
    expect(await codesOf(owner, 'data')).toEqual([code]);
  }
  expect(await codesOf(owner, 'catalog')).toEqual(['3+3']);
  expect(holders.map((holder) => shardsBelow(holder.paths.held).length)).toEqual([3, 3, 3, 3, 3, 3]);
  const kit = await owner.kit();
  for (const machine of [owner, holders[0], holders[1]]) await machine.destroy();
  expect(await recoveredFiles(grid, kit)).toEqual(original);
});

test('retiring a peer moves everything off before the contract ends', async () => {
  const { grid, owner, holders, original } = await backedUp(1);
  await expect(owner.call('peerRetire', { peer: 'h1' })).rejects.toThrow(/only holder/);
  const [heir] = await grid.addHolders(owner, 1);
  await switchOff(owner, heir);
  expect(await owner.call('peerRetire', { peer: 'h1' })).toMatchObject({ removed: false });
  expect(shardsBelow(holders[0].paths.held)).toHaveLength(3);

  await switchOn(owner, heir);
  await repairRound(owner);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', peers: [{ name: 'h2' }] });
  expect(shardsBelow(holders[0].paths.held)).toEqual([]);
  await holders[0].destroy();
  expect(await recoveredFiles(grid, await owner.kit())).toEqual(original);
});

test('status says so when only a retiring peer is left, and an edit keeps that peer', async () => {
  const { grid, owner, holders } = await backedUp(1);
  const [heir] = await grid.addHolders(owner, 1);
  await switchOff(owner, heir);
  await owner.call('peerRetire', { peer: 'h1' });
  expect(await attentionOf(owner)).not.toContain('peer-retiring');
  await owner.call('peerRemove', { peer: 'h2' });
  expect((await owner.call('status')).attention).toContainEqual({
    code: 'peer-retiring',
    about: 'h1',
    message: expect.stringMatching(/Add a peer.*dibs peer edit h1$/),
  });

  await owner.call('peerEdit', { peer: 'h1' });
  expect(await attentionOf(owner)).not.toContain('peer-retiring');
  const before = shardsBelow(holders[0].paths.held).length;
  owner.write({ later: 'a new file' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
  expect(shardsBelow(holders[0].paths.held).length).toBeGreaterThan(before);
});

test('a retiring peer that has not listed its shards since the cache was lost keeps its contract', async () => {
  const { grid, owner, holders } = await backedUp(4);
  const [pack] = await packsOf(owner, 'data');
  await owner.stop();
  await holders[0].stop();
  loseShards(pack, holders.slice(1, 3));
  rmSync(owner.paths.database, { recursive: true });
  await owner.start();
  expect(await owner.call('peerRetire', { peer: 'h1' })).toMatchObject({ removed: false });

  await switchOn(owner, holders[0]);
  await repairRound(owner);
  expect((await owner.call('peerList')).map(({ name }) => name)).toEqual(['h2', 'h3', 'h4']);
  expect(await recoveredFiles(grid, await owner.kit())).toEqual(hashTree(owner.paths.watched));
});

test('a peer that was itself recovered, with an empty held/, is refilled', async () => {
  const { grid, owner, holders, original } = await backedUp(2);
  const [friend, other] = holders;
  friend.write({ own: 'its own file' });
  await friend.call('backup');
  const friendsKit = await friend.kit();
  await friend.destroy();
  await friend.recover(friendsKit);
  await switchOn(owner, friend);
  expect(await owner.call('status')).toMatchObject({ protection: 'degraded', canLose: 0 });

  expect(await repairRound(owner)).toMatchObject({ refilled: 3 });
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 1 });
  await other.destroy();
  expect(await recoveredFiles(grid, await owner.kit())).toEqual(original);
});

test('a holder that is online some hours a day causes no repair', async () => {
  const { grid, owner, holders } = await backedUp(6);
  await grid.addHolders(owner, 1, { bytes: 1e9 });
  await repairRound(owner);
  for (let day = 0; day < 5; day++) {
    await switchOff(owner, holders[0]);
    grid.skip(20 * HOUR);
    expect(await repairRound(owner)).toMatchObject(NOTHING);
    await switchOn(owner, holders[0]);
    grid.skip(4 * HOUR);
    expect(await repairRound(owner)).toMatchObject(NOTHING);
  }
  expect(await owner.call('status')).toMatchObject({ protection: 'protected' });
});

test('a pack that is down to k does not wait, and does not churn when its holders come and go', async () => {
  const { grid, owner, holders } = await backedUp(3);
  await owner.set({ data_pieces: 1 });
  await grid.addHolders(owner, 1);
  await switchOff(owner, holders[0]);
  grid.skip(HOUR);
  expect(await repairRound(owner)).toMatchObject(NOTHING);
  await switchOff(owner, holders[1]);
  grid.skip(HOUR);
  expect((await repairRound(owner)).refilled).toBe(3);

  await switchOn(owner, holders[0], holders[1]);
  await repairRound(owner);
  await switchOff(owner, holders[0], holders[1]);
  grid.skip(HOUR);
  expect(await repairRound(owner)).toMatchObject(NOTHING);
});

test('with no spare holder, a pack that is down to k is recoded at once', async () => {
  const { grid, owner, holders } = await backedUp(4);
  await switchOff(owner, holders[0], holders[1]);
  grid.skip(HOUR / 60);
  await repairRound(owner);
  expect(await codesOf(owner, 'data')).toEqual(['2+2', '1+1']);
});

test('holders that are known to come and go get a day before that', async () => {
  const { grid, owner, holders } = await backedUp(4);
  await switchOff(owner, holders[0]);
  grid.skip(10 * HOUR);
  await switchOn(owner, holders[0]);
  await switchOff(owner, holders[0], holders[1]);
  grid.skip(10 * HOUR);
  expect(await repairRound(owner)).toMatchObject(NOTHING);
  grid.skip(15 * HOUR);
  await repairRound(owner);
  expect(await codesOf(owner, 'data')).toEqual(['2+2', '1+1']);
});

test('a holder that returns after it was replaced is reconciled', async () => {
  const { grid, owner, holders } = await backedUp(6);
  await switchOff(owner, holders[0]);
  grid.skip(4 * DAY);
  expect(await attentionOf(owner)).toContain('peer-away');
  await repairRound(owner);
  expect(await codesOf(owner, 'data')).toEqual(['3+2']);

  await switchOn(owner, holders[0]);
  await repairRound(owner);
  expect(await codesOf(owner, 'data')).toEqual(['4+2']);
  expect(holders.map((holder) => shardsBelow(holder.paths.held).length)).toEqual([3, 3, 3, 3, 3, 3]);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 2 });
});

test('the weakest pack is repaired first', async () => {
  const { owner, holders } = await backedUp(4);
  for (const name of ['b', 'c', 'd']) {
    owner.write({ [name]: noise(10_000, name) });
    await owner.call('backup');
  }
  const packs = await packsOf(owner, 'data');
  for (const pack of packs) loseShards(pack, holders.slice(0, pack === packs[3] ? 2 : 1));
  await owner.call('audit');
  const { fetcher } = owner.node.grid;
  const [get, fetched] = [fetcher.get.bind(fetcher), []];
  fetcher.get = (pack, options) => (fetched.push(pack), get(pack, options));
  expect(await repairRound(owner)).toMatchObject({ refilled: 4 });
  expect(fetched[0]).toBe(packs[3].id);
});

test('repair works through passive peers that are never online together', async () => {
  const { grid, owner, holders, original } = await backedUp(4, { holders: { listen: 'none' } });
  rmSync(owner.paths.watched, { recursive: true });
  loseShards((await packsOf(owner, 'data'))[0], [holders[0]]);
  expect(await owner.call('audit')).toMatchObject({ protection: 'degraded' });
  await switchOff(owner, ...holders);
  for (const holder of [holders[1], holders[2], holders[0]]) {
    await switchOn(owner, holder);
    await repairRound(owner);
    await switchOff(owner, holder);
  }
  expect(shardsBelow(holders[0].paths.held)).toHaveLength(3);
  await switchOn(owner, holders[0], holders[3]);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 2 });
  expect(hashTree((await owner.restore()).files)).toEqual(original);
  expect(grid.machines.flatMap(({ errors }) => errors)).toEqual([]);
});

test('being cut off puts off repair for the holders that left with the line, and not those that were away before', async () => {
  const { grid, owner, holders } = await backedUp(3);
  await switchOff(owner, holders[0]);
  grid.skip(30 * DAY);
  await switchOff(owner, holders[1], holders[2]);
  grid.skip(10 * DAY);
  expect(await owner.call('status')).toMatchObject({ protection: 'degraded', canLose: 0 });
  await switchOn(owner, holders[1]);
  const { protection, canLose, peers } = await owner.call('status');
  expect({ protection, canLose }).toEqual({ protection: 'degraded', canLose: 0 });
  expect(peers.map(({ liveness }) => liveness)).toEqual(['away', 'present', 'overdue']);
});

test('shards that a holder has been told to delete stop counting before it answers', async () => {
  const { grid, owner, holders } = await backedUp(1);
  const stall = await stallShards(holders[0], 'rename');
  await switchOn(owner);
  await grid.addHolders(owner, 3);
  const repairing = repairRound(owner);
  await expect.poll(() => stall.count).toBeGreaterThan(0);
  const marked = [...owner.node.grid.inventory.map.all()].filter(({ doomedAt }) => doomedAt !== undefined);
  expect(marked.flatMap(({ copies }) => copies.map(({ state }) => state))).toContain('deleted');
  stall.release();
  await repairing;
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 2 });
});

test('a complete layout and a stronger one that has lost a holder give way to one that is both', async () => {
  const { owner } = await backedUp(4, { owner: { settings: { redundant_pieces: 3 } } });
  await owner.call('peerRemove', { peer: 'h4' });
  await owner.set({ redundant_pieces: 1, data_pieces: 1 });
  const { grid } = owner.node;
  const [{ pack }] = [...grid.inventory.map.all()].filter((each) => grid.inventory.needs.kindOf(each.pack) === 'data');
  const weaker = await encode(grid.inventory, pack, await grid.get(pack, { signal: never }), { k: 1, m: 1 }, false);
  await placeShards(grid.upload, weaker, [0, 1], { signal: never });
  await grid.flush(never);
  expect((await codesOf(owner, 'data')).sort()).toEqual(['1+1', '1+3']);
  await repairRound(owner);
  expect(await codesOf(owner, 'data')).toEqual(['1+2']);
});
