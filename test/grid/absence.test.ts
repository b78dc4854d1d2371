import { expect, test } from 'vitest';
import { systemDisk } from '../../src/base/disk.js';
import { packIdOf } from '../../src/crypto/hashes.js';
import { gridOf, recordingCall, TestGrid } from '../support/grid.js';
import { leave, stallShards, visit } from '../support/holder-faults.js';
import { bytesBelow, filesBelow, flipByte, hashTree, noise, shardsBelow } from '../support/scratch.js';

const FILES = { 'a.txt': 'alpha', 'b.bin': noise(400_000) };
const statusOf = (owner) => owner.call('status');

test('a backup made alone is pending, and is protected once each holder has been by, one at a time', async () => {
  const { grid, owner, holders } = await gridOf(6);
  await leave(owner, holders);
  const original = hashTree(owner.write(FILES));
  expect(await owner.call('backup')).toMatchObject({ protection: 'pending', canLose: 0 });
  expect(hashTree((await owner.restore()).files)).toEqual(original);
  const seen = [];
  for (const holder of holders) {
    await owner.stop();
    await owner.start();
    await visit(owner, holder);
    const { protection, canLose } = await statusOf(owner);
    seen.push(`${protection} ${canLose}`);
  }
  expect(seen).toEqual(['pending 0', 'pending 0', 'pending 0', 'degraded 0', 'degraded 1', 'protected 2']);
  expect(filesBelow(owner.paths.outbox)).toEqual([]);

  // The claim holds even without the two holders that got the root first.
  const kit = await owner.kit();
  await owner.destroy();
  for (const index of [0, 1, 2, 5]) await holders[index].start();
  expect(hashTree((await grid.empty().recover(kit)).files)).toEqual(original);
});

test('a restore collects its shards from passive holders that call one at a time, and says whom it waits for', async () => {
  const { owner, holders } = await gridOf(4, { holders: { listen: 'none' } });
  const original = hashTree(owner.write(FILES));
  await owner.call('backup');
  await leave(owner, holders);
  const call = recordingCall();
  const to = owner.grid.newFolder();
  const restoring = owner.call('restore', { to }, call);
  await expect.poll(() => call.notices.join()).toMatch(/Waiting for h1, h2, h3 and h4/);
  await holders[0].start();
  await expect.poll(() => call.notices.join()).toMatch(/Waiting for h2, h3 and h4/);
  await holders[0].stop();
  await holders[3].start();
  await restoring;
  expect(hashTree(`${to}/autoBackup`)).toEqual(original);
});

test('one absent holder does not stall a backup; --wait says whom it waits for, and ends on its return', async () => {
  const { owner, holders } = await gridOf(3);
  await leave(owner, [holders[1]]);
  owner.write(FILES);
  expect(await owner.call('backup')).toMatchObject({ protection: 'degraded', canLose: 1, waitingShards: 3 });
  const call = recordingCall();
  const waiting = owner.call('backup', { wait: true }, call);
  await expect.poll(() => call.notices.join()).toMatch(/Waiting for h2\./);
  await holders[1].start();
  expect(await waiting).toMatchObject({ protection: 'protected', canLose: 2, waitingShards: 0 });
});

test('a holder that takes shards and never answers holds up no other, and is not counted', async () => {
  const { owner, holders } = await gridOf(3);
  const stall = await stallShards(holders[0], 'write');
  owner.write(FILES);
  const backingUp = owner.call('backup');
  await expect.poll(() => statusOf(owner)).toMatchObject({ protection: 'degraded', canLose: 1 });
  expect(stall.count).toBe(1);

  // With the timers stopped, a pack that waited for it at all would wait for ever.
  const { node, grid } = owner;
  grid.clock.after = () => () => undefined;
  const sealed = noise(1000);
  await node.grid.put(packIdOf(sealed), 'data', sealed, {
    signal: node.closing,
    lane: node.backups.all[0].sending.lanes.data,
  });
  stall.release();
  expect(await backingUp).toMatchObject({ protection: 'protected', canLose: 2 });
});

test('a restore overtakes a holder that hangs, and outlives one that vanishes while it is asked', async () => {
  const { owner, holders } = await gridOf(3);
  const original = hashTree(owner.write(FILES));
  await owner.call('backup');
  const stalls = [await stallShards(holders[0], 'read'), await stallShards(holders[1], 'read')];
  await leave(owner, [holders[2]]);
  const restoring = owner.restore();
  await expect.poll(() => stalls.map(({ count }) => count)).toEqual([1, 1]);
  await holders[0].stop();
  await holders[2].start();
  expect(hashTree((await restoring).files)).toEqual(original);
});

test('the outbox keeps to its bound, and reaching it loses nothing', async () => {
  const { owner, holders } = await gridOf(2, { owner: { settings: { 'outbox.limit': '1MB' } } });
  await leave(owner, holders);
  const first = hashTree(owner.write(FILES));
  const { snapshot } = await owner.call('backup');
  const second = hashTree(owner.write({ more: noise(400_000, 'more') }));
  await expect(owner.call('backup')).rejects.toThrow(/outbox is full \(1 MB\).*waiting for h1 and h2/);
  expect(bytesBelow(owner.paths.outbox)).toBeLessThanOrEqual(1e6);
  expect(await statusOf(owner)).toMatchObject({ protection: 'pending', latestSnapshot: snapshot });

  for (const holder of holders) await holder.start();
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected', waitingShards: 0 });
  expect(hashTree((await owner.restore()).files)).toEqual(second);
  expect(hashTree((await owner.restore({ snapshot })).files)).toEqual(first);
});

test.each([
  ['the outbox is at its bound', (owner) => owner.set({ 'outbox.limit': '0' })],
  [
    'our own disk is full',
    async (owner) => {
      const full = () => Promise.reject(Object.assign(new Error('full'), { code: 'ENOSPC' }));
      owner.env.disk = {
        ...systemDisk,
        write: (path, parts) => (/\/outbox\//.test(path) ? full() : systemDisk.write(path, parts)),
      };
      await owner.stop();
      await owner.start();
    },
  ],
])('when %s, a backup goes on without an absent holder, which gets its share later', async (_, cramp) => {
  const { owner, holders } = await gridOf(3);
  await leave(owner, [holders[2]]);
  await cramp(owner);
  const original = hashTree(owner.write(FILES));
  expect(await owner.call('backup')).toMatchObject({ protection: 'degraded', canLose: 1, waitingShards: 0 });
  await holders[2].start();
  expect(await owner.call('backup', { wait: true })).toMatchObject({ protection: 'protected', canLose: 2 });
  await leave(owner, holders.slice(0, 2));
  expect(hashTree((await owner.restore()).files)).toEqual(original);
});

test('a shard that rots in the outbox is not sent, and is made again', async () => {
  const { owner, holders } = await gridOf(2);
  await leave(owner, [holders[1]]);
  owner.write(FILES);
  await owner.call('backup');
  for (const shard of shardsBelow(owner.paths.outbox)) flipByte(shard);
  await visit(owner, holders[1]);
  expect(await statusOf(owner)).toMatchObject({ protection: 'degraded', canLose: 0 });
  await holders[1].start();
  expect(await owner.call('backup', { wait: true })).toMatchObject({ protection: 'protected', canLose: 1 });
});

test('recovery waits for as many passive holders as the settings need to be sure of the newest root', async () => {
  const options = { owner: { settings: { redundant_pieces: 1 } }, holders: { listen: 'none' } };
  const { grid, owner, holders } = await gridOf(3, options);
  await leave(owner, holders);
  const original = hashTree(owner.write(FILES));
  await owner.call('backup');
  for (const holder of holders) await visit(owner, holder);
  expect(await statusOf(owner)).toMatchObject({ protection: 'protected', canLose: 1 });
  const kit = await owner.kit();
  await owner.destroy();

  // The first visitor came too early for the root that names the snapshot.
  const call = recordingCall();
  const recovering = grid.empty().recover(kit, { filesOnly: true }, call);
  await holders[0].start();
  await expect.poll(() => call.notices.join()).toMatch(/Waiting for h2 and h3/);
  await holders[2].start();
  expect(hashTree((await recovering).files)).toEqual(original);
});

test('the time before a contract does not count against the uptime of a peer', async () => {
  const grid = new TestGrid();
  const { elapsed } = grid.clock;
  let skippedMs = 0;
  grid.clock.elapsed = () => elapsed() + skippedMs;
  const [owner, holder] = [await grid.add('owner'), await grid.add('holder')];
  skippedMs = 3_600_000;
  await owner.trade(holder);
  await expect.poll(async () => (await owner.call('status')).peers[0].uptime).toBeGreaterThan(0.5);
});
