import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Level } from 'level';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Spool } from '../../src/backup/restore/spool.js';
import { MiB } from '../../src/base/bytes.js';
import { DAY } from '../../src/base/clock.js';
import { Database } from '../../src/base/database.js';
import { systemDisk } from '../../src/base/disk.js';
import { messageOf } from '../../src/base/errors.js';
import { pathsIn } from '../../src/config/paths.js';
import { LogReader } from '../../src/node/read-log.js';
import { systemEnvironment } from '../../src/node/system.js';
import { mount } from '../support/file-kinds.js';
import { gridOf, TestGrid } from '../support/grid.js';
import { hashTree, noise, scratch, writeTree } from '../support/scratch.js';
import { KEEP_ONE } from '../support/upkeep.js';

/** A real file system, which something else fills until `roomBytes` are left. */
function smallDisk(context, path = join(scratch(), 'disk')) {
  mount(context, path, 'tmpfs', 'size=32m');
  const filler = fs.openSync(join(path, 'filler'), 'a');
  fs.rmSync(join(path, 'filler'));
  onTestFinished(() => {
    fs.closeSync(filler);
    spawnSync('umount', ['--lazy', path]);
  });
  const fill = (roomBytes = 0) => {
    const block = Buffer.alloc(MiB);
    expect(() => {
      for (;;) fs.writeSync(filler, block);
    }).toThrow('ENOSPC');
    fs.ftruncateSync(filler, fs.fstatSync(filler).size - roomBytes);
  };
  return { path, fill, makeRoom: () => fs.ftruncateSync(filler, 0) };
}

async function ownerOnSmallDisk(context, { settings = {}, daemon = false } = {}) {
  const grid = new TestGrid();
  const disk = smallDisk(context, join(grid.folder, 'owner'));
  const source = writeTree(grid.newFolder(), { first: noise(1e5) });
  const owner = await grid.add('owner', { settings: { 'watch.folder': source, ...settings }, daemon });
  // It must stop before its disk goes.
  onTestFinished(() => owner.stop());
  const holders = await grid.addHolders(owner, 2);
  const { snapshot } = await owner.call('backup');
  return { grid, disk, owner, holders, source, snapshot };
}

const put = (key, bytes) => [{ type: 'put' as const, key, value: noise(bytes, key) }];
const failureOf = (promise) => promise.then(() => 'It did not fail.', messageOf);

test('a daemon whose disk is full says so, restores, and carries on by itself when there is room', async (context) => {
  const settings = { 'watch.quiet': '50ms' };
  const { disk, owner, source, snapshot } = await ownerOnSmallDisk(context, { settings, daemon: true });
  const first = hashTree(source);
  const status = () => owner.call('status');
  const attention = async () => Object.fromEntries((await status()).attention.map((each) => [each.code, each.message]));
  disk.fill();
  writeTree(source, { second: noise(1e5, 2) });
  await expect.poll(attention).toMatchObject({
    'disk-full': expect.stringContaining(`${disk.path} is full`),
    backup: expect.stringMatching(/The backup of the watched folder failed.*(disk is full|disk has no room)/),
  });
  expect(await status()).toMatchObject({ latestSnapshot: snapshot });
  expect(hashTree((await owner.restore()).files)).toEqual(first);

  disk.makeRoom();
  await expect.poll(status).toMatchObject({ protection: 'protected', snapshots: 2 });
  await expect.poll(async () => Object.keys(await attention())).toEqual(['kit']);
  await owner.stop();
  await owner.start();
  expect(hashTree((await owner.restore()).files)).toEqual(hashTree(source));
  expect(hashTree((await owner.restore({ snapshot })).files)).toEqual(first);
});

test('our own full disk is not held against the holders', async (context) => {
  const { grid, disk, owner, source } = await ownerOnSmallDisk(context, { settings: KEEP_ONE });
  writeTree(source, { first: 'changed' });
  await owner.call('backup');
  disk.fill();
  const problems = async () => (await owner.call('status')).peers.map(({ problem }) => problem);
  await expect
    .poll(() => owner.call('verify', { level: 'catalog' }).then(problems))
    .toEqual(Array(2).fill('the disk of this machine is full'));
  expect(await failureOf(owner.call('prune'))).toContain('the disk is full');
  grid.skip(4 * DAY);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 1 });
});

test('a node that cannot open for lack of room says why, and keeps its cache', async (context) => {
  const { disk, owner, holders } = await ownerOnSmallDisk(context);
  await owner.stop();
  for (const holder of holders) await holder.stop();
  const database = await Database.open(owner.paths.database, systemDisk);
  await database.write(put('unflushed', MiB));
  await database.close();
  for (const [roomBytes, path] of [
    [0, owner.paths.top],
    [MiB / 4, owner.paths.database],
  ] as const) {
    disk.fill(roomBytes);
    expect(await failureOf(owner.start())).toBe(`Cannot use ${path}: the disk is full. Free some space there.`);
  }
  disk.makeRoom();
  await owner.start();
  expect(await owner.call('snapshots')).toHaveLength(1);
});

test('the outbox leaves the room that it takes to empty it', async (context) => {
  const { disk, owner, holders, source } = await ownerOnSmallDisk(context, { settings: { min_free: '1MiB' } });
  for (const holder of holders) await holder.stop();
  disk.fill(3 * MiB);
  writeTree(source, { second: noise(1.25 * MiB, 2) });
  await expect(owner.call('backup')).rejects.toThrow('This disk has no room for the outbox');
  for (const holder of holders) await holder.start();
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected', waitingShards: 0 });
});

test('shards that a failed backup had no room for are made once a snapshot needs their packs', async () => {
  const { grid, owner, holders } = await gridOf(2, { owner: { settings: { 'outbox.limit': '0' } } });
  const paths = [writeTree(grid.newFolder(), { file: noise(1e5) })];
  await holders[1].stop();
  owner.node.grid.commit = () => Promise.reject(new Error('No room for the head'));
  await expect(owner.call('backup', { paths })).rejects.toThrow('No room for the head');
  await owner.stop();
  await holders[1].start();
  await owner.start({ daemon: true });
  const rounds = vi.spyOn(owner.node.locks.repair, 'run');
  await expect.poll(() => rounds.mock.settledResults.some(({ type }) => type === 'fulfilled')).toBe(true);

  await owner.call('backup', { paths });
  await expect.poll(() => owner.call('status')).toMatchObject({ protection: 'protected', canLose: 1 });
});

test('one holder with a full disk stops a prune only if that would cost protection', async () => {
  const { grid, owner, holders } = await gridOf(4);
  await owner.set({ 'keep.last': 1, 'keep.within': '0', 'keep.daily': 0, 'keep.weekly': 0, 'keep.monthly': 0 });
  const paths = [grid.newFolder()];
  const backUp = (file) => writeTree(paths[0], { file }) && owner.call('backup', { paths });
  for (const text of ['one', 'two']) await backUp(text);
  await holders[0].set({ min_free: '900TB' });
  await owner.call('prune');
  expect(await owner.call('status')).toMatchObject({ snapshots: 1, canLose: 2 });

  await backUp('three');
  await holders[1].set({ min_free: '900TB' });
  await expect(owner.call('prune')).rejects.toThrow('Too few holders have room');
  expect(await owner.call('status')).toMatchObject({ snapshots: 2, canLose: 2 });
});

test.for([
  ['its log', 0],
  ['a table', 6 * MiB],
] as const)('a cache that had no room for %s keeps every write that succeeds later', async ([, roomBytes], context) => {
  const disk = smallDisk(context);
  const path = join(disk.path, 'db');
  let database = await Database.open(path, systemDisk);
  onTestFinished(() => database.close());
  const written = [];
  const write = (key) => database.write(put(key, 50_000)).then(() => written.push(key));
  await write('first');
  disk.fill(roomBytes);
  const writeUntilFull = async () => {
    for (;;) await write(`before ${written.length}`);
  };
  expect(await failureOf(writeUntilFull())).toContain(`Cannot use ${path}: the disk is full`);
  disk.fill();
  await expect(write('refused')).rejects.toMatchObject({ code: 'ENOSPC' });
  expect(database.get('first')).toBeDefined();

  disk.makeRoom();
  for (const key of ['after 1', 'after 2']) await write(key);
  await database.close();
  database = await Database.open(path, systemDisk);
  expect(written.filter((key) => !database.get(key)?.equals(noise(50_000, key)))).toEqual([]);
});

test('a restore is not disturbed when the cache starts to take writes again', async (context) => {
  const { disk, owner, source } = await ownerOnSmallDisk(context);
  const write = () => owner.node.repository.catalog.cacheListings([['key', noise(1e5)]]);
  disk.fill();
  await expect(write()).rejects.toMatchObject({ code: 'ENOSPC' });
  disk.makeRoom();
  const close = Level.prototype.close;
  let restoring;
  const closing = vi.spyOn(Level.prototype, 'close').mockImplementationOnce(async function () {
    await close.call(this);
    restoring = owner.restore();
    await vi.waitUntil(() => owner.node.repository.isBusy, { interval: 1 }).catch(() => undefined);
  });
  onTestFinished(() => closing.mockRestore());
  await write();
  expect(hashTree((await restoring).files)).toEqual(hashTree(source));
});

test('the plan of a large restore stays in memory when it cannot move to disk', async (context) => {
  const disk = smallDisk(context);
  const spool = new Spool(join(disk.path, 'scratch'));
  const items = Array.from({ length: 30_000 }, (_, at) => `item ${at}`);
  disk.fill(64 * 1024);
  for (const item of items) await spool.add('pack', item);
  const found = [];
  for await (const batch of spool.batches('pack')) found.push(...batch);
  expect(found.join()).toBe(items.join());
});

test('the log goes on after a long time without room', async (context) => {
  const disk = smallDisk(context);
  const paths = pathsIn(disk.path);
  const { log } = systemEnvironment(paths);
  log.info({}, 'Before');
  disk.fill();
  for (let line = 0; line < 20; line++) log.error({ text: 'x'.repeat(2 ** (19 - line)) }, 'Meanwhile');
  for (let line = 0; line < 200; line++) log.error({}, 'Meanwhile');
  disk.makeRoom();
  log.info({}, 'Afterwards');
  const reader = new LogReader(paths.log);
  const messages = [];
  for await (const { message } of reader.more()) messages.push(message);
  await reader.close();
  expect([messages[0], messages.at(-1)]).toEqual(['Before', 'Afterwards']);
});
