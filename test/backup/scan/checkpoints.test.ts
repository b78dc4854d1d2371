import { renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { DAY } from '../../../src/base/clock.js';
import { Interrupted } from '../../../src/base/errors.js';
import { pruneNode } from '../../../src/operations/work/prune-node.js';
import { gridOf, recordingCall } from '../../support/grid.js';
import {
  backupsOf,
  cancelledAt,
  holdPhotosAfter,
  PHOTO_BYTES,
  PHOTOS,
  useSmallPacks,
  watchReads,
} from '../../support/long-backups.js';
import { bytesBelow, hashTree, noise, shardsBelow, writeTree } from '../../support/scratch.js';
import { backedUp, KEEP_ONE, loseShards, never, packsOf, saveKit, switchOff, switchOn } from '../../support/upkeep.js';

beforeEach(useSmallPacks);

const checkpointOf = async (owner) => (await backupsOf(owner))[0]?.checkpoint;

test('a first backup that is stopped each night, with the daily prune between, reads and sends each byte once', async () => {
  const { grid, owner, holders } = await gridOf(1);
  const original = hashTree(owner.write(PHOTOS));
  let reads = 0;
  watchReads(owner, () => void reads++);
  for (let night = 1; night <= 3; night++) {
    expect(await cancelledAt(owner, 8)).toBeInstanceOf(Interrupted);
    await owner.stop();
    grid.skip(DAY);
    await owner.start();
    await pruneNode(owner.node, { signal: never, keepUnfinished: true });
    await owner.call('prune');
  }
  const { files } = await checkpointOf(owner);
  expect(files).toBeGreaterThan(10);
  expect(await owner.call('backup')).toMatchObject({ files: 30, protection: 'protected' });

  // Each stop may lose the few reads that were under way.
  expect(reads).toBeLessThanOrEqual(30 + 3 * 3);
  expect(await packsOf(owner, 'data')).toHaveLength(30);
  expect(shardsBelow(holders[0].paths.held).length).toBeLessThan(50);
  expect(await backupsOf(owner)).toEqual([]);
  expect(await owner.call('snapshots', { checkpoints: true })).toMatchObject([
    { checkpoint: false, addedBytes: 30 * PHOTO_BYTES },
  ]);
  expect(hashTree((await owner.restore()).files)).toEqual(original);
});

test('a huge file goes on where it was, unless it has changed', async () => {
  const { owner } = await gridOf(1);
  const original = hashTree(owner.write({ huge: noise(40e6) }));
  await cancelledAt(owner, 7);
  expect((await owner.call('backup')).readBytes).toBeLessThan(25e6);
  expect(hashTree((await owner.restore()).files)).toEqual(original);

  owner.write({ huge: noise(30e6, 'second') });
  await cancelledAt(owner, 6);
  const changed = hashTree(owner.write({ huge: noise(30e6, 'second').fill(1, 1000, 1001) }));
  expect((await owner.call('backup')).readBytes).toBe(30e6);
  expect(hashTree((await owner.restore()).files)).toEqual(changed);
});

test('after a fire in mid-backup, recover brings the finished files over the last snapshot, and says so', async () => {
  const settings = { checkpoint_every: '100ms' };
  const { grid, owner } = await backedUp(2, { files: { 'a.txt': 'old', 'z.txt': 'old' }, owner: { settings } });
  const kit = await saveKit(owner);
  const [{ id: whole }] = await owner.call('snapshots');
  const before = hashTree(owner.paths.watched);
  const after = hashTree(owner.write({ ...PHOTOS, 'a.txt': 'newer', 'z.txt': 'newer' }));
  holdPhotosAfter(owner, 10);
  owner.call('backup').catch(() => undefined);
  await expect.poll(() => checkpointOf(owner)).toMatchObject({ files: 12, stored: true });
  const { verdict, latestSnapshot, activity } = await owner.call('status');
  expect([verdict.level, latestSnapshot, activity]).toEqual(['at-risk', whole, 'backing up']);
  expect(verdict.reasons.map(({ code }) => code)).toContain('unfinished');
  expect(await owner.call('snapshots')).toHaveLength(1);

  const call = recordingCall();
  const recovered = await grid.empty().recover(kit, { filesOnly: true }, call);
  expect(recovered).toMatchObject({ checkpoints: recovered.snapshots, failedCount: 0 });
  expect(call.notices.join()).toMatch(new RegExp(`only a part.*dibs restore ${whole.slice(0, 8)}`));
  const finished = Object.fromEntries(Object.entries(after).slice(0, 11));
  expect(hashTree(recovered.files)).toEqual({ ...finished, 'z.txt': before['z.txt'] });
});

test('a checkpoint that has lost a pack costs nothing of the snapshot beneath, and its files are read again', async () => {
  const { grid, owner, holders, original } = await backedUp(1, { files: { 'a.txt': 'old', 'z.txt': 'old' } });
  const kit = await saveKit(owner);
  const old = (await packsOf(owner, 'data')).map(({ layout }) => layout);
  const after = hashTree(owner.write({ ...PHOTOS, 'a.txt': noise(PHOTO_BYTES) }));
  await cancelledAt(owner, 10);
  for (const pack of await packsOf(owner, 'data')) if (!old.includes(pack.layout)) loseShards(pack, holders);

  const recovered = await grid.empty().recover(kit, { filesOnly: true, waitMs: 0 });
  expect(recovered.failedCount).toBeGreaterThan(0);
  expect(hashTree(recovered.files)).toEqual(original);
  await owner.call('audit');
  expect(await checkpointOf(owner)).toMatchObject({ stored: false });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
  expect(hashTree((await owner.restore()).files)).toEqual(after);
});

test('what is deleted or changed between two runs is as the disk has it in the snapshot', async () => {
  const { owner } = await gridOf(1);
  owner.write(PHOTOS);
  await cancelledAt(owner, 10);
  rmSync(join(owner.paths.watched, 'photos/100.jpg'));
  writeFileSync(join(owner.paths.watched, 'photos/101.jpg'), noise(PHOTO_BYTES, 'retouched'));
  await owner.call('backup');
  expect(hashTree((await owner.restore()).files)).toEqual(hashTree(owner.paths.watched));
});

test('what was read while the holders were away is not read again, and is promised only once they have it', async () => {
  const { owner, holders } = await gridOf(1);
  const original = hashTree(owner.write(PHOTOS));
  await owner.call('status');
  await switchOff(owner, ...holders);
  await cancelledAt(owner, 15);
  expect(await backupsOf(owner)).toMatchObject([{ state: 'cancelled', checkpoint: null }]);
  await switchOn(owner, ...holders);
  await owner.call('prune');
  expect((await owner.call('backup')).readFiles).toBeLessThan(20);
  expect(hashTree((await owner.restore()).files)).toEqual(original);
});

test.each(['thirty days have passed', 'it is dropped'])('a cancelled backup is kept until %s', async (ending) => {
  const { grid, owner, holders } = await backedUp(1, {
    files: { kept: 'kept' },
    holders: { settings: { delete_delay: '0s' } },
  });
  await cancelledAt(owner, 20, { paths: [grid.machines[1].write(PHOTOS)] });
  grid.skip(29 * DAY);
  await owner.call('prune');
  const [{ id, state, checkpoint }] = await backupsOf(owner);
  expect([state, checkpoint.stored]).toEqual(['cancelled', true]);
  expect(bytesBelow(holders[0].paths.held)).toBeGreaterThan(checkpoint.bytes);
  await expect(owner.call('changeSnapshots', { snapshots: [id], action: 'pin' })).rejects.toThrow('unfinished backup');

  if (ending === 'it is dropped')
    await owner.call('changeSnapshots', { snapshots: [id.slice(0, 8)], action: 'remove' });
  else grid.skip(2 * DAY);
  await owner.call('prune');
  expect(await backupsOf(owner)).toEqual([]);
  expect(bytesBelow(holders[0].paths.held)).toBeLessThan(2 * PHOTO_BYTES);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', snapshots: 1 });
});

test('a checkpoint is found by a search and restored by its id, and never passes for the latest snapshot', async () => {
  const { owner, original } = await backedUp(1, { files: { kept: 'kept' } });
  owner.write(PHOTOS);
  await cancelledAt(owner, 10);
  const [, { id, checkpoint, complete }] = await owner.call('snapshots', { checkpoints: true });
  expect([checkpoint, complete]).toEqual([true, false]);
  expect(await owner.list('find', { pattern: '100.jpg' })).toMatchObject([{ snapshot: id, checkpoint: true }]);
  expect(hashTree((await owner.restore()).files)).toEqual(original);
  expect(Object.keys(hashTree((await owner.restore({ snapshot: id })).files))).toContain('photos/100.jpg');
});

test('on a new machine, a checkpoint that is the only copy outlasts months, and a backup that lacks its files', async () => {
  const { grid, owner } = await gridOf(1);
  const kit = await saveKit(owner);
  owner.write(PHOTOS);
  await cancelledAt(owner, 15);
  await owner.destroy();
  const heir = grid.empty();
  const { files, snapshots } = await heir.recover(kit, { listen: 'none' });
  await (await heir.start()).call('resume');
  await heir.set(KEEP_ONE);
  for (let month = 1; month <= 2; month++) {
    await heir.call('prune');
    grid.skip(31 * DAY);
  }

  heir.write({ note: 'the first file here' });
  const { files: count, pinned } = await heir.call('backup');
  expect(count).toBe(1);
  // The old machine, if it still runs, goes on with that checkpoint under its id.
  expect(pinned.snapshot).not.toBe(snapshots[0]);
  await heir.call('prune');
  expect(await heir.call('snapshots')).toMatchObject([{ id: pinned.snapshot, complete: false }, { complete: true }]);
  expect(hashTree((await heir.restore({ snapshot: pinned.snapshot })).files)).toEqual(hashTree(files));
});

test('while its source is away, what an interrupted first backup has read does not become a snapshot', async () => {
  const { grid, owner } = await gridOf(1);
  const source = writeTree(grid.newFolder(), PHOTOS);
  await cancelledAt(owner, 15, { paths: [source] });
  renameSync(source, `${source}-away`);
  await expect(owner.call('backup', { paths: [source] })).rejects.toThrow('Cannot back up');
  expect(await owner.call('snapshots')).toEqual([]);
  renameSync(`${source}-away`, source);
  expect((await owner.call('backup', { paths: [source] })).readFiles).toBeLessThan(20);
});

test('what waits for absent holders is not done, and the daemon adds it to the checkpoint of a cancelled backup', async () => {
  const { grid, owner, holders } = await gridOf(1);
  const kit = await saveKit(owner);
  const source = writeTree(grid.newFolder(), PHOTOS);
  await switchOff(owner, ...holders);
  const hold = holdPhotosAfter(owner, 10);
  const controller = new AbortController();
  const stopped = owner.call('backup', { paths: [source] }, recordingCall({ signal: controller.signal })).catch(String);
  await expect.poll(() => owner.node.grid.view.outbox.shards).toBe(10);
  expect(owner.node.backups.all[0].sending.gauge.read()).toMatchObject({ doneBytes: 0, leftMs: null });
  controller.abort(new Interrupted());
  hold.release();
  await stopped;

  await owner.stop();
  await holders[0].start();
  await owner.start({ daemon: true });
  await expect.poll(() => backupsOf(owner)).toMatchObject([{ state: 'cancelled', checkpoint: { stored: true } }]);
  const { to } = await grid.empty().recover(kit, { filesOnly: true });
  expect(Object.keys(hashTree(to)).length).toBeGreaterThanOrEqual(10);
});
