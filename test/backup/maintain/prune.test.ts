import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { LiveChunks } from '../../../src/backup/maintain/live-chunks.js';
import { UnfinishedPacks } from '../../../src/backup/maintain/unfinished-packs.js';
import { DAY } from '../../../src/base/clock.js';
import { LIMITS } from '../../../src/base/limits.js';
import { deferred } from '../../../src/base/waiting.js';
import { pruneNode } from '../../../src/operations/work/prune-node.js';
import { patch } from '../../simulation/steady-process.js';
import { PHOTOS, useSmallPacks } from '../../support/long-backups.js';
import { bytesBelow, hashTree, noise, shardsBelow } from '../../support/scratch.js';
import { backedUp, KEEP_ONE, never, packsOf, recoveredFiles, switchOff, switchOn } from '../../support/upkeep.js';
import { DROPPED, KEPT, withWaste } from '../../support/waste.js';

/** What the holder keeps once the delete delay is over. */
async function bytesAfterDelay(grid, owner, holder) {
  await owner.node.grid.flush(never);
  grid.skip(15 * DAY);
  await owner.call('audit');
  return bytesBelow(holder.paths.held);
}

/** Holds the first call of a method until `release`. */
function holdFirst(object, method) {
  const [reached, released] = [deferred(), deferred()];
  const original = object[method].bind(object);
  object[method] = async (...args) => {
    object[method] = original;
    reached.resolve();
    await released.promise;
    return original(...args);
  };
  return { reached: reached.promise, release: released.resolve };
}

test('a dry run gives the reason for each decision and changes nothing', async () => {
  const { owner, holders } = await withWaste(1);
  const before = hashTree(holders[0].paths.held);
  const result = await owner.call('prune', { dryRun: true });
  expect(result.snapshots.map(({ keep, reasons }) => [keep, reasons])).toEqual([
    [false, ['no rule keeps it']],
    [true, ['the newest', 'keep.last']],
  ]);
  expect(result.freedBytes).toBeGreaterThan(390_000);
  expect(hashTree(holders[0].paths.held)).toEqual(before);
});

test('a mostly dead pack is rewritten, and its space comes back only after the delete delay', async () => {
  const { grid, owner, holders, latest, kit } = await withWaste(2);
  expect(await owner.call('prune')).toMatchObject({ repackedPacks: 1 });
  expect(bytesBelow(holders[0].paths.held)).toBeGreaterThan(600_000);
  expect(await bytesAfterDelay(grid, owner, holders[0])).toBeLessThan(120_000);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', snapshots: 1 });
  expect(await recoveredFiles(grid, kit)).toEqual(latest);
});

test('a pinned snapshot stays until it is unpinned', async () => {
  const { owner } = await withWaste(1);
  const snapshots = [(await owner.call('snapshots'))[0].id];
  await owner.call('changeSnapshots', { snapshots, action: 'pin' });
  expect((await owner.call('prune')).snapshots[0].reasons).toEqual(['pinned: by hand']);
  expect(Object.keys(hashTree((await owner.restore({ snapshot: snapshots[0] })).files))).toEqual(['dropped', 'kept']);
  await owner.call('changeSnapshots', { snapshots, action: 'unpin' });
  await owner.call('prune');
  expect(await owner.call('snapshots')).toHaveLength(1);
});

test('tiny packs are merged, and a snapshot dated years ahead is not the latest for ever', async () => {
  const { grid, owner } = await backedUp(1);
  let snapshot;
  for (let round = 0; round < 6; round++) {
    grid.skip({ 2: 3000 * DAY, 3: -3000 * DAY }[round] ?? 0);
    owner.write({ [`file${round}`]: noise(1000, round) });
    ({ snapshot } = await owner.call('backup'));
  }
  await owner.call('prune');
  expect(await packsOf(owner, 'data')).toHaveLength(1);
  expect(await owner.call('status')).toMatchObject({ latestSnapshot: snapshot, snapshots: 7 });
  expect(await owner.call('verify', { level: 'data' })).toMatchObject({ ok: true });
});

test('nothing is deleted until the new root is at enough holders', async () => {
  const { owner, holders } = await withWaste(3);
  const before = shardsBelow(holders[0].paths.held);
  await switchOff(owner, holders[2]);
  await owner.call('prune', { force: true });
  expect(shardsBelow(holders[0].paths.held)).toEqual(expect.arrayContaining(before));
  await switchOn(owner, holders[2]);
  expect(shardsBelow(holders[0].paths.held)).not.toEqual(expect.arrayContaining(before));
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canLose: 2 });
});

test('a backup and a restore finish while a prune is stuck, and the backup relies on nothing that then goes', async () => {
  const { grid, owner, holders, latest, kit } = await withWaste(1);
  const { reached, release } = holdFirst(owner.node.grid, 'get');
  const pruning = owner.call('prune');
  await reached;
  expect(hashTree((await owner.restore()).files)).toEqual(latest);
  const revived = hashTree(owner.write({ again: DROPPED }));
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
  release();
  await pruning;
  await bytesAfterDelay(grid, owner, holders[0]);
  expect(await recoveredFiles(grid, kit)).toEqual(revived);
});

test('a backup that is under way keeps the dead chunks that it has found', async () => {
  const { grid, owner, holders, kit } = await withWaste(1);
  const revived = hashTree(owner.write({ again: DROPPED }));
  const { reached, release } = holdFirst(owner.node.grid, 'put');
  const backingUp = owner.call('backup');
  await reached;
  const pruning = owner.call('prune');
  await expect.poll(() => owner.node.repository.beingPruned.size).toBeGreaterThan(0);
  release();
  expect(await backingUp).toMatchObject({ newBytes: 0 });
  await pruning;
  await bytesAfterDelay(grid, owner, holders[0]);
  expect(await recoveredFiles(grid, kit)).toEqual(revived);
});

test('so does one that finds them while the prune is choosing, and ends while the prune looks again', async () => {
  const { grid, owner, holders, kit } = await withWaste(1);
  const revived = hashTree(owner.write({ again: DROPPED }));
  const { reached, release } = holdFirst(owner.node.grid, 'put');
  const backingUp = owner.call('backup');
  await reached;
  // It seems to find each pack only when the prune has just judged that one.
  const [hold] = owner.node.repository.holds;
  const found = new Set(hold.packs);
  hold.packs.clear();
  const [{ deadBytes }, { mark }] = [LiveChunks.prototype, UnfinishedPacks.prototype];
  function judge(pack) {
    if (found.has(pack)) hold.packs.add(pack);
    return deadBytes.call(this, pack);
  }
  let markings = 0;
  async function markAndLetEnd() {
    await mark.call(this);
    if (++markings < 2) return;
    release();
    await backingUp;
  }
  onTestFinished(patch(LiveChunks.prototype, { deadBytes: judge }));
  onTestFinished(patch(UnfinishedPacks.prototype, { mark: markAndLetEnd }));
  await owner.call('prune');
  expect(await backingUp).toMatchObject({ newBytes: 0 });
  await bytesAfterDelay(grid, owner, holders[0]);
  expect(await recoveredFiles(grid, kit)).toEqual(revived);
});

test('a backup does not wait while a holder works through the deletions of a large prune', async () => {
  useSmallPacks();
  onTestFinished(patch(LIMITS, { namesInRequest: 2 }));
  const { owner, holders } = await backedUp(1, { files: PHOTOS, owner: { settings: KEEP_ONE } });
  rmSync(join(owner.paths.watched, 'photos'), { recursive: true });
  owner.write({ letter: 'first' });
  await owner.call('backup');
  for (const { id } of await owner.call('snapshots'))
    await owner.call('changeSnapshots', { snapshots: [id], action: 'unpin' });
  // The holder takes the deletions and does not carry them out, and the owner keeps finding them due.
  const { map } = owner.node.grid.inventory;
  const { setCopy } = map;
  let asked = 0;
  holders[0].node.held.storeOf(owner.node.identity.fingerprint).delete = async () => void asked++;
  map.setCopy = (placement, ...rest) => placement.doomedAt === undefined && setCopy.call(map, placement, ...rest);
  await pruneNode(owner.node, { signal: never });
  await expect.poll(() => asked).toBeGreaterThan(1);
  owner.write({ letter: 'second' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
});

test('a restore that is under way finishes, though its snapshot is pruned and the holder keeps nothing', async () => {
  const { owner } = await withWaste(1, { holders: { settings: { delete_delay: '0s' } } });
  const [{ id }] = await owner.call('snapshots');
  const { reached, release } = holdFirst(owner.node.grid, 'get');
  const restoring = owner.restore({ snapshot: id });
  await reached;
  const pruning = owner.call('prune');
  await expect.poll(() => owner.node.repository.beingPruned.size).toBeGreaterThan(0);
  await owner.node.grid.flush(never);
  release();
  expect(await restoring).toMatchObject({ restored: 2, failedCount: 0 });
  expect(await pruning).toMatchObject({ repackedPacks: 1 });
});

test('with every quota full, restore works, and pruning frees the space in steps that fit', async () => {
  const { grid, owner, holders } = await backedUp(2, { owner: { settings: KEEP_ONE }, holders: { bytes: 3_000_000 } });
  let round = 0;
  const fill = async (bytes) => {
    owner.write({ [`kept${++round}`]: noise(bytes / 10, round), scratch: noise(bytes, -round) });
    return owner.call('backup');
  };
  for (const bytes of [400_000, 20_000]) {
    await expect(async () => {
      for (;;) await fill(bytes);
    }).rejects.toThrow(/Every holder is full/);
  }
  const { files, failedCount } = await owner.restore();
  expect(failedCount).toBe(0);

  const first = await owner.call('prune');
  expect(first.repackedPacks).toBeGreaterThan(0);
  expect(first.postponed).toMatch(/no room/);
  await bytesAfterDelay(grid, owner, holders[0]);
  expect((await owner.call('prune')).postponed).toBeUndefined();
  expect(await bytesAfterDelay(grid, owner, holders[0])).toBeLessThan(900_000);
  expect(hashTree((await owner.restore()).files)).toEqual(hashTree(files));
  expect(await fill(400_000)).toMatchObject({ protection: 'protected', canLose: 1 });
});

test.for([
  ['put', 2],
  ['commit', 2],
  ['remove', 3],
  ['remove', 6],
])('a prune that dies at %s number %i loses nothing, and the next finishes it', async ([method, fatal]) => {
  const { grid, owner, holders, latest, kit } = await withWaste(1);
  const store = owner.node.grid;
  const original = store[method].bind(store);
  let calls = 0;
  store[method] = (...args) => (++calls < Number(fatal) ? original(...args) : Promise.reject(new Error('killed')));
  await expect(owner.call('prune')).rejects.toThrow('killed');
  await owner.stop();
  expect(await recoveredFiles(grid, kit)).toEqual(latest);

  await owner.start();
  await owner.call('prune');
  expect(await bytesAfterDelay(grid, owner, holders[0])).toBeLessThan(120_000);
  expect(await recoveredFiles(grid, kit)).toEqual(latest);
});

test('killed between deleting remotely and recording it, the next run carries on and blames nobody', async () => {
  const { grid, owner, holders } = await withWaste(1);
  const store = holders[0].node.held.storeOf(owner.node.identity.fingerprint);
  const remove = store.delete.bind(store);
  store.delete = (...args) => remove(...args).then(() => Promise.reject(new Error('The answer was lost')));
  await owner.call('prune').catch(() => undefined);
  expect((await owner.call('inspect')).packs.some(({ toBeDeleted }) => toBeDeleted)).toBe(true);
  await owner.stop();
  store.delete = remove;

  await owner.start();
  await owner.call('prune');
  expect(await bytesAfterDelay(grid, owner, holders[0])).toBeLessThan(120_000);
  expect((await owner.call('inspect')).packs.filter(({ kind }) => kind === 'unneeded')).toEqual([]);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', peers: [{ shardsLost: 0 }] });
});

test('what a killed backup sent is used by the next, or else cleared by the daemon after 30 days', async () => {
  const { grid, owner, holders } = await backedUp(1, { files: { kept: KEPT } });
  const killedBackup = async (files) => {
    owner.write(files);
    owner.node.grid.commit = () => Promise.reject(new Error('killed'));
    await expect(owner.call('backup')).rejects.toThrow('killed');
    await owner.stop();
    await owner.start();
  };
  const pruneAsDaemon = () => pruneNode(owner.node, { signal: never, keepUnfinished: true });
  await killedBackup({ wanted: noise(50_000, 'wanted') });
  await pruneAsDaemon();
  expect(await owner.call('backup')).toMatchObject({ newBytes: 0, unchanged: false });

  await killedBackup({ dropped: DROPPED });
  await pruneAsDaemon();
  await pruneAsDaemon();
  expect(await bytesAfterDelay(grid, owner, holders[0])).toBeGreaterThan(180_000);
  grid.skip(30 * DAY);
  await pruneAsDaemon();
  await pruneAsDaemon();
  expect(await bytesAfterDelay(grid, owner, holders[0])).toBeLessThan(180_000);
});
