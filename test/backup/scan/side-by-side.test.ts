import { rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { HOUR, SECOND } from '../../../src/base/clock.js';
import { deferred } from '../../../src/base/waiting.js';
import { gridOf, recordingCall } from '../../support/grid.js';
import { stallShards } from '../../support/holder-faults.js';
import { backupsOf, holdPhotosAfter, PHOTOS, useSmallPacks, watchReads } from '../../support/long-backups.js';
import { hashTree, noise, shardsBelow, writeTree } from '../../support/scratch.js';
import { backedUp, KEEP_ONE, recoveredFiles, saveKit, switchOff } from '../../support/upkeep.js';

beforeEach(useSmallPacks);

const QUICK = { 'watch.quiet': '20ms' };
const reasonsOf = async (owner) => (await owner.call('status')).verdict.reasons;
const snapshotCount = async (owner) => (await owner.call('snapshots')).length;

test('a pin, a prune, a join, a restore and another backup go on beside a long one, and a second of the same waits aloud', async () => {
  const { grid, owner, original } = await backedUp(1, { owner: { settings: KEEP_ONE } });
  const all = hashTree(owner.write(PHOTOS));
  const hold = holdPhotosAfter(owner, 10);
  const long = owner.call('backup');
  await hold.reached;

  await owner.call('changeSnapshots', { snapshots: ['latest'], action: 'pin' });
  expect(hashTree((await owner.restore()).files)).toEqual(original);
  await owner.call('backup', { paths: [writeTree(grid.newFolder(), { note: 'note' })] });
  await owner.call('prune');
  await grid.addHolders(owner, 1);
  const call = recordingCall();
  const second = owner.call('backup', {}, call);
  await expect
    .poll(() => call.notices)
    .toContainEqual(expect.stringContaining('Waiting for the backup of the watched folder'));

  hold.release();
  const { snapshot } = await long;
  expect(await second).toMatchObject({ unchanged: true, snapshot });
  expect(hashTree((await owner.restore({ snapshot })).files)).toEqual(all);
});

test('a file that is saved during a long backup is recoverable before that ends, and is in its snapshot', async () => {
  const { grid, owner } = await gridOf(1, { owner: { settings: QUICK } });
  const kit = await saveKit(owner);
  await owner.stop();
  owner.write(PHOTOS);
  const hold = holdPhotosAfter(owner, 5);
  await owner.start({ daemon: true });
  await hold.reached;
  const all = hashTree(owner.write({ 'a-letter.txt': 'Dear friend' }));
  await expect.poll(async () => (await backupsOf(owner))[0]?.checkpoint?.stored).toBe(true);
  expect(await recoveredFiles(grid, kit)).toMatchObject({ 'a-letter.txt': all['a-letter.txt'] });

  hold.release();
  await expect.poll(() => snapshotCount(owner)).toBeGreaterThan(0);
  const [{ id }] = await owner.call('snapshots');
  expect(hashTree((await owner.restore({ snapshot: id })).files)).toEqual(all);
});

test('a stream whose producer hangs holds up nothing, and is named in the verdict', async () => {
  const { grid, owner } = await gridOf(1, { owner: { settings: QUICK, daemon: true } });
  const more = deferred();
  async function* input() {
    yield noise(1000);
    await more.promise;
  }
  const streaming = owner.call('backup', { stdin: 'dump.sql' }, recordingCall({ input }));
  owner.write({ note: 'note' });
  await expect.poll(() => snapshotCount(owner)).toBe(1);

  const { elapsed } = grid.clock;
  let skippedMs = 0;
  grid.clock.elapsed = () => elapsed() + skippedMs;
  const reasonsLater = () => {
    skippedMs += 2 * SECOND;
    return reasonsOf(owner);
  };
  const stalled = { code: 'stalled', message: expect.stringMatching(/dump\.sql.*its input has brought nothing/) };
  await expect.poll(reasonsLater).toContainEqual(expect.objectContaining(stalled));
  more.resolve(undefined);
  expect(await streaming).toMatchObject({ files: 1 });
});

test('with the outbox full, a backup waits for a holder whose line has dropped', async () => {
  const { owner, holders } = await gridOf(1, { owner: { settings: { 'outbox.limit': '1kB' } } });
  const stall = await stallShards(holders[0], 'write');
  owner.write(PHOTOS);
  const backingUp = owner.call('backup');
  await expect.poll(() => stall.count).toBe(1);
  stall.release();
  await switchOff(owner, ...holders);
  await expect.poll(async () => (await backupsOf(owner))[0].progress.holdUp).toContain('waiting for h1');
  await holders[0].start();
  expect(await backingUp).toMatchObject({ files: 30, protection: 'protected' });
});

test('the daemon takes up a backup of some paths that its stop has interrupted', async () => {
  const { grid, owner } = await gridOf(1, { owner: { daemon: true } });
  const source = writeTree(grid.newFolder(), { ...PHOTOS, 'skip.tmp': 'skip' });
  const hold = holdPhotosAfter(owner, 10);
  const call = recordingCall({ signal: owner.node.closing });
  const backingUp = owner
    .call('backup', { paths: [source], selection: { exclude: ['*.tmp'] } }, call)
    .catch(() => undefined);
  await hold.reached;
  owner.node.interrupt();
  hold.release();
  await backingUp;
  await owner.stop();
  await owner.start();
  expect(await backupsOf(owner)).toMatchObject([
    { state: 'interrupted', keptUntil: null, checkpoint: { stored: true } },
  ]);

  await owner.stop();
  await owner.start({ daemon: true });
  await expect.poll(() => owner.call('snapshots')).toMatchObject([{ files: 30 }]);
  expect(Object.keys(hashTree(join((await owner.restore()).to, source)))).toEqual(Object.keys(PHOTOS));
});

test('a pause stops a backup with a checkpoint, shows in the verdict, outlasts a restart, and ends by itself', async () => {
  const { grid, owner, holders } = await gridOf(1, { owner: { settings: QUICK } });
  await owner.stop();
  const all = hashTree(owner.write(PHOTOS));
  const hold = holdPhotosAfter(owner, 10);
  await owner.start({ daemon: true });
  await hold.reached;
  const pausing = owner.call('pause', { forMs: HOUR });
  await expect.poll(() => owner.node.backups.all[0].stopping.signal.aborted).toBe(true);
  hold.release();
  await pausing;
  const shards = shardsBelow(holders[0].paths.held);

  await owner.stop();
  await owner.start({ daemon: true });
  expect(await owner.call('status')).toMatchObject({ paused: true, backups: [{ checkpoint: { stored: true } }] });
  expect(await reasonsOf(owner)).toContainEqual(expect.objectContaining({ code: 'paused', mend: 'dibs resume' }));
  await expect(owner.call('backup')).rejects.toThrow('dibs resume');
  expect(shardsBelow(holders[0].paths.held)).toEqual(shards);

  grid.skip(HOUR);
  await expect.poll(() => snapshotCount(owner)).toBe(1);
  expect(hashTree((await owner.restore()).files)).toEqual(all);
});

test('a pause holds back the outbox, and one of all stops holding too', async () => {
  const { owner, holders } = await gridOf(1);
  const [friend] = holders;
  await friend.call('pause', { all: true });
  await expect.poll(async () => (await owner.call('peerList'))[0].online).toBe(false);
  owner.write(PHOTOS);
  expect(await owner.call('backup')).toMatchObject({ protection: 'pending' });

  await owner.call('pause');
  expect(await friend.call('resume')).toMatchObject({ resumed: true });
  await expect.poll(async () => (await owner.call('peerList'))[0].online).toBe(true);
  await owner.node.grid.flush(owner.node.closing);
  expect(shardsBelow(friend.paths.held)).toEqual([]);
  await owner.call('resume');
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', paused: false, pause: null });
});

test('patterns that do not fit into a snapshot are refused before anything is sent', async () => {
  const { owner, holders } = await gridOf(1);
  owner.write(PHOTOS);
  const exclude = ['a', 'b'].map((letter) => `${letter.repeat(59)}\n`.repeat(10_000));
  await expect(owner.call('backup', { selection: { exclude } })).rejects.toThrow('paths and patterns of one backup');
  expect(shardsBelow(holders[0].paths.held)).toEqual([]);
});

test('what is saved during a long backup and deleted again is not in its snapshot, nor is what was deleted before', async () => {
  const { grid, owner } = await gridOf(1, { owner: { settings: { ...QUICK, exclude: ['*.swp'] } } });
  const docs = writeTree(grid.newFolder(), { 'sub/deleted': 'old', 'sub/kept': 'kept' });
  const inWatched = (name) => join(owner.paths.watched, name);
  symlinkSync(docs, inWatched('docs'));
  await owner.call('backup');
  await owner.stop();
  rmSync(join(docs, 'sub/deleted'));
  owner.write(PHOTOS);
  const hold = holdPhotosAfter(owner, 5);
  await owner.start({ daemon: true });
  await hold.reached;
  const untilSaved = (pattern) => expect.poll(() => owner.list('find', { pattern })).not.toEqual([]);

  writeTree(docs, { '.note.swp': 'swap' });
  owner.write({ 'plan/first-draft': 'draft', 'gone.txt': 'gone' });
  await untilSaved('first-draft');
  for (const name of ['plan', 'gone.txt']) rmSync(inWatched(name), { recursive: true });
  owner.write({ plan: 'now a file', 'last.txt': 'last' });
  await untilSaved('last.txt');
  hold.release();
  await expect.poll(() => snapshotCount(owner)).toBeGreaterThan(1);
  const { files } = await owner.restore({ snapshot: (await owner.call('snapshots'))[1].id });
  expect(Object.keys(hashTree(files))).toEqual(['docs/sub/kept', 'last.txt', ...Object.keys(PHOTOS), 'plan']);
});

test('a full backup of the watched folder that was interrupted is taken up as a full one', async () => {
  const { owner } = await backedUp(1, { files: PHOTOS });
  const hold = holdPhotosAfter(owner, 10);
  const stopped = owner.call('backup', { full: true }, recordingCall({ signal: owner.node.closing })).catch(String);
  await hold.reached;
  owner.node.interrupt();
  hold.release();
  await stopped;
  await owner.stop();
  const read = [];
  watchReads(owner, (_, { paths }) => void read.push(...paths));
  await owner.start({ daemon: true });
  await expect.poll(() => backupsOf(owner)).toEqual([]);
  expect(read.join()).toContain('129.jpg');
  expect(read.join()).not.toContain('100.jpg');
});
