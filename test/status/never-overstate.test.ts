import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DAY } from '../../src/base/clock.js';
import { systemDisk } from '../../src/base/disk.js';
import { runBackup } from '../../src/operations/work/run-backup.js';
import { gridOf, recordingCall } from '../support/grid.js';
import { filesBelow, hashTree, noise, shardsBelow, writeTree } from '../support/scratch.js';

const { signal } = new AbortController();
const failure = (code) => Promise.reject(Object.assign(new Error(code), { code }));

/** An owner whose one holder is a folder, on a disk that fails on demand. */
async function withFlakyDisk() {
  const { grid, owner } = await gridOf(0);
  const faults = { readingShards: false, writingHead: false };
  await owner.stop();
  owner.env.disk = {
    ...systemDisk,
    read: (path, most) => (faults.readingShards && /\.\d+$/.test(path) ? failure('EIO') : systemDisk.read(path, most)),
    write: (path, parts) =>
      faults.writingHead && path === owner.paths.writer ? failure('ENOSPC') : systemDisk.write(path, parts),
  };
  await owner.start();
  const folder = grid.newFolder();
  await owner.call('peerAdd', { folder, name: 'usb' });
  return { grid, owner, faults, folder };
}

test('a holder that takes calls but cannot show its shards stops counting', async () => {
  const {
    grid,
    owner,
    holders: [broken],
  } = await gridOf(3);
  owner.write({ file: 'text' });
  await owner.call('backup');
  await broken.stop();
  broken.env.disk = {
    ...systemDisk,
    list: (path) => (path.startsWith(broken.paths.held) ? failure('EIO') : systemDisk.list(path)),
  };
  await broken.start();
  await expect
    .poll(async () => (await owner.call('status')).peers[0])
    .toMatchObject({ online: true, problem: expect.any(String) });
  grid.skip(4 * DAY);
  expect(await owner.call('status')).toMatchObject({ protection: 'degraded', canLose: 1 });
});

test('long-dead holders do not count again when the last live one returns', async () => {
  const { grid, owner, holders } = await gridOf(3);
  const online = async () => (await owner.call('status')).peers.filter((peer) => peer.online).length;
  owner.write({ file: 'text' });
  await owner.call('backup');
  for (const holder of holders.slice(1)) await holder.destroy();
  await expect.poll(online).toBe(1);
  grid.skip(60 * DAY);
  await holders[0].stop();
  await expect.poll(online).toBe(0);
  grid.skip(4 * DAY);
  await holders[0].start();
  await expect.poll(online).toBe(1);
  expect(await owner.call('status')).toMatchObject({ protection: 'degraded', canLose: 0 });
});

test('a read error that passes costs no shard', async () => {
  const { owner, faults, folder } = await withFlakyDisk();
  const original = hashTree(owner.write({ file: noise(5000) }));
  await owner.call('backup');
  const shards = shardsBelow(folder);
  faults.readingShards = true;
  await owner.node.directory.folders()[0].store.scrub('', signal);
  expect((await owner.restore()).failedCount).toBe(1);
  await owner.call('audit', { all: true });
  faults.readingShards = false;
  expect(shardsBelow(folder)).toEqual(shards);
  expect(hashTree((await owner.restore()).files)).toEqual(original);
  expect(await owner.call('audit')).toMatchObject({ protection: 'protected' });
});

test('the packs of a commit that failed are not dropped from under the next backup', async () => {
  const { owner, faults } = await withFlakyDisk();
  owner.write({ a: 'a' });
  const { snapshot } = await owner.call('backup');
  const original = hashTree(owner.write({ b: noise(50_000) }));
  faults.writingHead = true;
  await expect(owner.call('backup')).rejects.toThrow();
  faults.writingHead = false;
  const { catalog } = owner.node.repository;
  catalog.cacheListings = async (chunks) => {
    delete catalog.cacheListings;
    await owner.call('changeSnapshots', { snapshots: [snapshot], action: 'pin' });
    return catalog.cacheListings(chunks);
  };
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
  expect(hashTree((await owner.restore()).files)).toEqual(original);
});

test('a source that goes away while it is read is not taken for deleted', async () => {
  const { grid, owner } = await withFlakyDisk();
  const source = writeTree(grid.newFolder(), { a: 'a', b: 'b' });
  await owner.call('backup', { paths: [source] });
  const onRead = () => fs.existsSync(source) && fs.renameSync(source, `${source}-gone`);
  await expect(runBackup(owner.node, { paths: [source] }, { signal, full: true, onRead })).rejects.toThrow(/went away/);
  expect(await owner.call('backup', { paths: [source] })).toMatchObject({ files: 2, problems: [{ outcome: 'kept' }] });
});

test('a folder on the same disk is not said to survive the machine', async () => {
  const { owner } = await withFlakyDisk();
  owner.write({ file: 'text' });
  expect((await owner.call('backup')).summary).not.toContain('this machine');
  expect((await owner.call('status')).attention.map(({ code }) => code)).toContain('same-disk');
});

test("sending lost files again does not bring back an old snapshot's exclusions", async () => {
  const { grid, owner, folder } = await withFlakyDisk();
  const source = writeTree(grid.newFolder(), { old: noise(90_000), 'keep.raw': 'important' });
  await owner.call('backup', { paths: [source], selection: { exclude: ['*.raw'] } });
  const shardOfOld = shardsBelow(folder).find((path) => fs.statSync(path).size > 80_000);
  fs.rmSync(join(source, 'old'));
  await owner.call('backup', { paths: [source] });
  fs.rmSync(shardOfOld);
  await owner.call('repair');
  expect(hashTree(join((await owner.restore()).to, source))).toEqual(hashTree(source));
});

test('one holder cannot block a recovery by claiming a newer format', async () => {
  const { grid, owner, holders } = await gridOf(3);
  const original = hashTree(owner.write({ file: 'text' }));
  await owner.call('backup');
  for (const root of filesBelow(holders[0].paths.held).filter((path) => path.includes('/roots/'))) {
    const bytes = fs.readFileSync(root);
    bytes[bytes.indexOf('av\x01') + 2] = 3;
    fs.writeFileSync(root, bytes);
  }
  expect(hashTree((await grid.empty().recover(await owner.kit(), { filesOnly: true })).files)).toEqual(original);
});

test('going back to a date says what is dropped, and how to undo it', async () => {
  const { grid, owner } = await gridOf(2);
  owner.write({ file: 'text' });
  await owner.call('backup');
  grid.skip(DAY);
  const at = grid.clock.now();
  grid.skip(DAY);
  const latest = hashTree(owner.write({ thesis: noise(50_000) }));
  await owner.call('backup');
  const [kit, heir, call] = [await owner.kit(), grid.empty(), recordingCall()];
  await owner.destroy();
  grid.skip(DAY);
  expect(await heir.recover(kit, { at }, call)).toMatchObject({ history: 1 });
  const undo = Date.parse(/--at (\S+)/.exec(call.notices.join('\n'))[1]);
  grid.skip(DAY);
  expect(hashTree((await heir.recover(kit, { at: undo })).files)).toEqual(latest);
});

test("a take-over after a fork keeps the other copy's snapshots, and names its own that it drops", async () => {
  const {
    grid,
    owner,
    holders: [a, b],
  } = await gridOf(2);
  owner.write({ file: 'text' });
  await owner.call('backup');
  const [kit, heir, call] = [await owner.kit(), grid.empty(), recordingCall()];
  for (const machine of [owner, a]) await machine.stop();
  await heir.recover(kit);
  (await heir.start()).write({ theirs: 'theirs' });
  const theirs = await heir.call('backup');
  for (const machine of [heir, b]) await machine.stop();
  for (const machine of [a, owner]) await machine.start();
  let ours;
  for (const name of ['1', '2', '3', '4']) {
    owner.write({ [name]: name });
    ours = await owner.call('backup');
  }
  await b.start();
  await owner.call('resume', { takeOver: true }, call);
  expect((await owner.call('snapshots')).at(-1).id).toBe(theirs.snapshot);
  expect(call.notices.join()).toContain(ours.snapshot.slice(0, 8));
});

test('a backup that needs a feature of a later version is read, and never changed', async () => {
  const { owner } = await gridOf(1);
  const original = hashTree(owner.write({ file: 'text' }));
  await owner.call('backup');
  await owner.node.grid.publisher.state.update(({ head }) => void (head.requires = ['time-travel']));
  for (const method of ['backup', 'prune']) await expect(owner.call(method)).rejects.toThrow(/newer dibs/);
  expect(hashTree((await owner.restore()).files)).toEqual(original);
});
