import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { gridOf } from '../support/grid.js';
import { flipByte, hashTree, noise, shardsBelow, writeTree } from '../support/scratch.js';

const FILES = { 'notes/todo.txt': 'buy milk\n', 'photo.raw': noise(700_000), empty: '' };

async function backedUp(holderCount, files = FILES) {
  const { grid, owner, holders } = await gridOf(holderCount);
  const original = hashTree(owner.write(files));
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
  return { grid, owner, holders, original, kit: await owner.kit() };
}

test('every way of losing the owner and 2 of 6 holders recovers', async () => {
  const { grid, owner, holders, original, kit } = await backedUp(6);
  expect(await owner.call('status')).toMatchObject({ canLose: 2 });
  await owner.destroy();
  const pairs = holders.flatMap((a, index) => holders.slice(index + 1).map((b) => [a, b]));
  expect(pairs).toHaveLength(15);
  for (const pair of pairs) {
    for (const holder of pair) await holder.stop();
    const result = await grid.empty().recover(kit, { filesOnly: true });
    expect(hashTree(result.files)).toEqual(original);
    expect(result.silent).toEqual(pair.map(({ name }) => name));
    for (const holder of pair) await holder.start();
  }
});

test('with 3 of 6 lost it names who is needed, writes no wrong file, and carries on when one returns', async () => {
  const { grid, owner, holders, original, kit } = await backedUp(6, { ...FILES, big: noise(9_000_000, 2) });
  await owner.destroy();
  for (const holder of holders.slice(0, 3)) await holder.stop();
  const heir = grid.empty();
  const first = await heir.recover(kit);
  expect(first.needs).toEqual(['h1', 'h2', 'h3']);
  expect(first.failed.map(({ path }) => path.slice(first.files.length + 1)).sort()).toEqual([
    'big',
    'notes/todo.txt',
    'photo.raw',
  ]);
  expect(hashTree(first.files)).toEqual({ empty: original.empty });

  // What the first run fetched counts, so these three need never be online together with the fourth.
  await holders[0].start();
  await holders[5].stop();
  const second = await heir.recover(kit, { to: first.to });
  expect(second).toMatchObject({ failedCount: 0, alreadyThere: 1, restored: 3 });
  expect(hashTree(second.files)).toEqual(original);
});

test('with too few holders even for the catalog it says so, and finishes later', async () => {
  const { grid, owner, holders, original, kit } = await backedUp(6);
  await owner.destroy();
  for (const holder of holders.slice(0, 4)) await holder.stop();
  const heir = grid.empty();
  await expect(heir.recover(kit)).rejects.toThrow(/needed: h1, h2, h3 and h4/);
  for (const holder of holders.slice(0, 2)) await holder.start();
  expect(hashTree((await heir.recover(kit)).files)).toEqual(original);
});

test('the node itself comes back: peers, contracts, settings, history and every source set', async () => {
  const { grid, owner, kit } = await backedUp(3);
  const elsewhere = writeTree(grid.newFolder(), { 'etc.conf': 'setting' });
  await owner.set({ 'keep.last': 77 });
  await owner.call('peerEdit', { peer: 'h2', giveBytes: 123_456_789, comment: 'attic' });
  await owner.call('backup', { paths: [elsewhere] });
  owner.write({ later: 'added later' });
  await owner.call('backup');
  const [history, latest] = [await owner.call('snapshots'), hashTree(owner.paths.watched)];
  await owner.destroy();

  const heir = grid.empty();
  const result = await heir.recover(kit);
  expect(hashTree(result.files)).toEqual(latest);
  expect(readFileSync(join(result.to, elsewhere, 'etc.conf'), 'utf8')).toBe('setting');
  await heir.start();
  expect(await heir.call('snapshots')).toEqual(history);
  expect(heir.node.settings['keep.last']).toBe(77);
  const status = await heir.call('status');
  expect(status).toMatchObject({ name: 'owner', paused: true, protection: 'protected', canLose: 2 });
  expect(status.peers[1]).toMatchObject({ name: 'h2', giveBytes: 123_456_789, comment: 'attic', online: true });

  // The empty watched folder of a new machine is not a deletion.
  await heir.call('resume');
  expect(await heir.call('backup')).toMatchObject({ unchanged: true, problems: [{ outcome: 'kept' }] });
  heir.write(FILES);
  expect(await heir.call('backup')).toMatchObject({ newBytes: 0, protection: 'protected' });
});

test('a kit from before later peers were added works through its one peer', async () => {
  const { grid, owner, kit } = await backedUp(1);
  await grid.addHolders(owner, 5);
  const original = hashTree(owner.write({ 'new.bin': noise(300_000, 'new') }));
  await owner.call('backup');
  await owner.destroy();
  const result = await grid.empty().recover(kit);
  expect(result.peers).toBe(6);
  expect(hashTree(result.files)).toEqual(original);
});

test('a disk of the kit whose marker is damaged does not stop a recovery from the others', async () => {
  const { grid, owner, original } = await backedUp(2);
  const folder = grid.newFolder();
  await owner.call('peerAdd', { folder, name: 'usb' });
  const kit = await owner.kit();
  const marker = `${owner.node.identity.fingerprint}/holder.json`;
  await owner.destroy();
  writeTree(folder, { [marker]: '{"id":' });
  const result = await grid.empty().recover(kit, { filesOnly: true });
  expect(hashTree(result.files)).toEqual(original);
  expect(result.silent).toEqual(['usb']);
});

test('a flipped byte makes a shard missing, not wrong', async () => {
  const { grid, owner, holders, original, kit } = await backedUp(6);
  await owner.stop();
  for (const shard of shardsBelow(holders[0].paths.held)) flipByte(shard);
  for (const shard of shardsBelow(holders[1].paths.held)) flipByte(shard, 20);
  expect(hashTree((await grid.empty().recover(kit, { filesOnly: true })).files)).toEqual(original);

  await holders[2].stop();
  await owner.start();
  const report = await owner.restore();
  expect(report.failedCount).toBe(2);
  expect(hashTree(report.files)).toEqual({ empty: original.empty });
  const { protection, peers } = await owner.call('status');
  expect(protection).toBe('degraded');
  expect(peers.map(({ shardsLost }) => shardsLost > 0)).toEqual([true, true, false, false, false, false]);
});

test('fetching only the files leaves the live node in charge', async () => {
  const { grid, owner, original, kit } = await backedUp(2);
  expect(hashTree((await grid.empty().recover(kit, { filesOnly: true })).files)).toEqual(original);
  owner.write({ more: 'more' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected', unchanged: false });
});

test('a busy port is answered with the flag that chooses another', async () => {
  const { grid, holders, kit } = await backedUp(1);
  await expect(grid.empty().recover(kit, { listen: holders[0].listen })).rejects.toThrow(
    /the port is in use\.\nChoose another address with --listen HOST:PORT\.$/,
  );
});

test('it never overwrites a node, and leaves none behind when nobody answers', async () => {
  const { grid, owner, holders, kit } = await backedUp(1);
  await owner.stop();
  await expect(owner.recover(kit)).rejects.toThrow(/never overwrites/);
  await holders[0].stop();
  const heir = grid.empty();
  await expect(heir.recover(kit)).rejects.toThrow(/No holder with this backup answers: h1 \(nothing listens there\)/);
  expect(existsSync(heir.paths.node)).toBe(false);
});
