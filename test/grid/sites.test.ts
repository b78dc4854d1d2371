import { expect, test } from 'vitest';
import { drawByDevice } from '../../src/grid/devices.js';
import { encode, placeShards } from '../../src/grid/place-shards.js';
import { gridOf } from '../support/grid.js';
import { hashTree, noise, shardsBelow } from '../support/scratch.js';
import {
  backedUp,
  codesOf,
  FILES,
  KEEP_ONE,
  never,
  packsOf,
  recoveredFiles,
  repairRound,
  saveKit,
  switchOff,
  switchOn,
} from '../support/upkeep.js';

async function place(owner, holders, site) {
  for (const { name } of holders) await owner.call('peerEdit', { peer: name, site });
}

/** The first `atHome` holders are here before anything is stored. */
async function household(count, atHome, options = {}) {
  const { grid, owner, holders } = await gridOf(count, options);
  await place(owner, holders.slice(0, atHome), 'here');
  const kit = await saveKit(owner);
  return { grid, owner, kit, home: holders.slice(0, atHome), far: holders.slice(atHome) };
}

async function afterLossOf(grid, kit, machines) {
  for (const machine of machines) await machine.destroy();
  return recoveredFiles(grid, kit, { waitMs: 0, listen: 'none' });
}

const fireReasonOf = async (owner) => (await owner.call('status')).verdict.reasons.find(({ code }) => code === 'fire');

test('three holders here and three elsewhere get 3+3, and the fire leaves every file', async () => {
  const { grid, owner, kit, home } = await household(6, 3);
  const original = hashTree(owner.write(FILES));
  await owner.call('backup');
  expect([await codesOf(owner, 'data'), await codesOf(owner, 'listing')]).toEqual([['3+3'], ['2+4']]);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 3, survivesFire: true });
  expect(await afterLossOf(grid, kit, [owner, ...home])).toEqual(original);
});

test('a backup is coded anew once the sites are known, and its old shards go', async () => {
  const { grid, owner, holders, original } = await backedUp(6);
  const kit = await saveKit(owner);
  await place(owner, holders.slice(0, 3), 'here');
  expect(await fireReasonOf(owner)).toMatchObject({ mend: expect.stringContaining('dibs repair') });
  await repairRound(owner);
  await repairRound(owner);
  expect(await codesOf(owner, 'data')).toEqual(['3+3']);
  expect(await repairRound(owner)).toMatchObject({ refilled: 0, recoded: 0 });
  expect(await fireReasonOf(owner)).toBeUndefined();
  expect(await afterLossOf(grid, kit, [owner, ...holders.slice(0, 3)])).toEqual(original);
});

test('a site elsewhere can go too', async () => {
  const { grid, owner, holders, original } = await backedUp(5);
  const kit = await saveKit(owner);
  await place(owner, holders.slice(1), 'office');
  await repairRound(owner);
  expect(await afterLossOf(grid, kit, [owner, ...holders.slice(1)])).toEqual(original);
});

test('the shard of an absent friend waits for the friend, though a spare holder is here', async () => {
  const { grid, owner, kit, home, far } = await household(5, 4);
  await switchOff(owner, ...far);
  const original = hashTree(owner.write(FILES));
  await owner.call('backup');
  await repairRound(owner);
  expect(await owner.call('status')).toMatchObject({ protection: 'degraded', survivesFire: false });
  expect((await owner.call('status')).outbox.shards).toBe(3);
  await switchOn(owner, ...far);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', survivesFire: true });
  expect(await afterLossOf(grid, kit, [owner, ...home])).toEqual(original);
});

test('an absent friend is no reason to code for the holders here alone', async () => {
  const { owner, far } = await household(6, 5);
  owner.write(FILES);
  await owner.call('backup');
  await switchOff(owner, ...far);
  expect(await repairRound(owner)).toMatchObject({ refilled: 0, recoded: 0 });
  expect(await codesOf(owner, 'data')).toEqual(['1+2']);
});

test('where the code is right, only the shard that crowds a site is moved', async () => {
  const settings = { data_pieces: 1, redundant_pieces: 1 };
  const { grid, owner, holders, original } = await backedUp(3, { owner: { settings } });
  const kit = await saveKit(owner);
  const [{ layout }] = await packsOf(owner, 'data');
  const hasShard = (holder) => shardsBelow(holder.paths.held).some((path) => path.includes(layout));
  const crowded = holders.filter(hasShard);
  expect(crowded).toHaveLength(2);
  await place(owner, crowded, 'here');
  expect(await repairRound(owner)).toMatchObject({ recoded: 0 });
  expect(await repairRound(owner)).toMatchObject({ refilled: 0, recoded: 0 });
  expect(await afterLossOf(grid, kit, [owner, ...crowded])).toEqual(original);
});

test('a stronger layout that crowds a site is spread, though a weaker one is spread already', async () => {
  const { grid, owner, holders } = await backedUp(3, { owner: { settings: { data_pieces: 1, redundant_pieces: 2 } } });
  await place(owner, holders, 'here');
  await grid.addHolders(owner, 1);
  await saveKit(owner);
  const stored = owner.node.grid;
  const { pack } = [...stored.inventory.map.all()].find((each) => stored.inventory.needs.kindOf(each.pack) === 'data');
  const weaker = await encode(stored.inventory, pack, await stored.get(pack, { signal: never }), { k: 1, m: 1 }, false);
  await placeShards(stored.upload, weaker, [0, 1], { signal: never });
  await stored.flush(never);
  expect((await codesOf(owner, 'data')).sort()).toEqual(['1+1', '1+2']);
  await repairRound(owner);
  await repairRound(owner);
  expect(await codesOf(owner, 'data')).toEqual(['1+2']);
  expect(await owner.call('status')).toMatchObject({ canLose: 2, survivesFire: true });
});

test('a prune does not replace what is elsewhere with packs that are only here', async () => {
  const { grid, owner, kit, home, far } = await household(5, 4, { owner: { settings: KEEP_ONE } });
  owner.write(FILES);
  await owner.call('backup');
  const original = hashTree(owner.write({ 'photo.raw': noise(200_000, 'edited') }));
  await owner.call('backup');
  await switchOff(owner, ...far);
  expect(await owner.call('prune')).toMatchObject({ deletedPacks: 0, postponed: expect.stringMatching(/too few/) });
  expect((await owner.call('status')).survivesFire).toBe(true);
  await switchOn(owner, ...far);
  expect((await owner.call('prune')).postponed).toBeFalsy();
  expect(await afterLossOf(grid, kit, [owner, ...home])).toEqual(original);
});

test('with nobody elsewhere, or too little room there, the usual code stays and the verdict says what to add', async () => {
  const { grid, owner } = await household(4, 4);
  owner.write(FILES);
  await owner.call('backup');
  expect((await fireReasonOf(owner)).mend).toMatch(/^Add one holder in another building/);
  const [small] = await grid.addHolders(owner, 1, { bytes: 60_000 });
  await repairRound(owner);
  expect(await codesOf(owner, 'data')).toEqual(['2+2']);
  const [, kilobytes] = /^Get about (\d+) kB more from h5/.exec((await fireReasonOf(owner)).mend);

  // To ask once for just that much is enough.
  await small.call('peerEdit', { peer: owner.name, giveBytes: 60_000 + kilobytes * 1000 });
  await expect.poll(async () => (await fireReasonOf(owner)).mend).toMatch(/dibs repair$/);
  await owner.call('repair');
  expect(await fireReasonOf(owner)).toBeUndefined();
});

test('folders on one device are one holder for canLose, and protection is as before', async () => {
  const { grid, owner } = await gridOf(0);
  for (const name of ['a', 'b', 'c']) await owner.call('peerAdd', { folder: grid.newFolder(), name });
  owner.write(FILES);
  await owner.call('backup');
  expect(await codesOf(owner, 'data')).toEqual(['1+2']);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 0 });
});

test('a second folder on a disk does not lower canLose', async () => {
  const { grid, owner } = await backedUp(3);
  for (const name of ['a', 'b']) await owner.call('peerAdd', { folder: grid.newFolder(), name });
  await repairRound(owner);
  expect(await codesOf(owner, 'data')).toEqual(['2+3']);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 2 });
});

test('with holders to spare, shards go to the devices that have the fewest', () => {
  const holders = [...'aaabbcd'].map((device) => ({ member: { device } }));
  const devicesFor = (count, keepers = []) =>
    drawByDevice(holders, count, keepers, (some, howMany) => some.slice(0, howMany))
      .map(({ member }) => member.device)
      .join('');
  expect([devicesFor(4), devicesFor(6), devicesFor(9), devicesFor(3, [{ device: 'a' }])]).toEqual([
    'abcd',
    'abcdab',
    'abcdaba',
    'bcd',
  ]);
});
