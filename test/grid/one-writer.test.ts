import { cpSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DAY } from '../../src/base/clock.js';
import { recordingCall } from '../support/grid.js';
import { filesBelow, flipByte, hashTree, noise } from '../support/scratch.js';
import { attentionOf, backedUp, KEEP_ONE, recoveredFiles, switchOff } from '../support/upkeep.js';

const heldBy = (holders) => holders.flatMap((holder) => filesBelow(holder.paths.held));

/** A copy of the owner's folder, on a machine that cannot be dialled. It is not started. */
async function cloneOf(grid, owner) {
  await owner.stop();
  const clone = grid.empty('clone');
  cpSync(owner.paths.top, clone.paths.top, { recursive: true });
  await clone.set({ listen: 'none' });
  await owner.start();
  return clone;
}

test('a clone stops itself before it changes anything, and says how to go on', async () => {
  const { grid, owner, holders } = await backedUp(3);
  const clone = await cloneOf(grid, owner);
  owner.write({ newer: 'only the owner has this' });
  await owner.call('backup');
  const before = heldBy(holders);

  await clone.start();
  clone.write({ other: 'only the clone has this' });
  await expect(clone.call('backup')).rejects.toThrow(/stand down, run "dibs stop".*dibs resume --take-over/s);
  for (const method of ['prune', 'repair', 'resume']) await expect(clone.call(method)).rejects.toThrow(/Another copy/);
  await expect(clone.call('changeSnapshots', { snapshots: ['latest'], action: 'remove' })).rejects.toThrow(/Another/);
  expect(await clone.call('status')).toMatchObject({ protection: 'pending', canLose: 0 });
  expect(heldBy(holders)).toEqual(before);

  await clone.stop();
  await clone.start();
  expect(await attentionOf(clone)).toContain('conflict');
  owner.write({ newest: 'the owner goes on' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
});

test('a take-over keeps the history of the other copy, which then stops in turn', async () => {
  const { grid, owner } = await backedUp(3);
  const clone = await cloneOf(grid, owner);
  await owner.set(KEEP_ONE);
  const theirs = hashTree(owner.write({ 'photo.raw': noise(300_000, 'retouched') }));
  const { snapshot } = await owner.call('backup');
  await owner.call('prune');
  await owner.stop();
  grid.skip(15 * DAY);

  await clone.start();
  const call = recordingCall();
  expect(await clone.call('resume', { takeOver: true }, call)).toMatchObject({ tookOver: true });
  expect(call.notices).toEqual([
    expect.stringContaining('restore them here first'),
    expect.stringContaining('lacks 1 snapshot'),
  ]);
  expect((await clone.call('snapshots')).map(({ id }) => id)).toEqual([snapshot]);
  // The clone's cache still lists the first photo, which the other has pruned.
  expect(await clone.call('backup')).toMatchObject({ protection: 'protected', newBytes: 300_000 });
  await clone.call('prune');
  expect(hashTree((await clone.restore({ snapshot })).files)).toEqual(theirs);
  expect(await recoveredFiles(grid, await clone.kit())).toEqual(hashTree(clone.paths.watched));

  await owner.start();
  await expect(owner.call('backup')).rejects.toThrow(/Another copy/);
});

test('a machine that was replaced by `recover` stops when it comes back', async () => {
  const { grid, owner } = await backedUp(2);
  const kit = await owner.kit();
  await owner.stop();
  await grid.empty().recover(kit, { listen: 'none' });
  await owner.start();
  owner.write({ late: 'late' });
  await expect(owner.call('backup')).rejects.toThrow(/Another copy/);
});

async function withOneHolderBehind() {
  const { grid, owner, holders, original } = await backedUp(3);
  const kit = await owner.kit();
  await switchOff(owner, holders[0]);
  const latest = hashTree(owner.write({ newer: 'newer' }));
  await owner.call('backup');
  await owner.destroy();
  await holders[0].start();
  return { grid, holders, kit, original, latest };
}

test('a holder with an old root cannot roll a recovery back while another has the newer', async () => {
  const { grid, holders, kit, latest } = await withOneHolderBehind();
  await holders[1].stop();
  const result = await grid.empty().recover(kit);
  expect(hashTree(result.files)).toEqual(latest);
  expect(result.silent).toEqual(['h2']);
});

test('a recovery that reached only the old root does not bury the newer one', async () => {
  const { grid, holders, kit, original, latest } = await withOneHolderBehind();
  for (const holder of holders.slice(1)) await holder.stop();
  const heir = grid.empty();
  const first = await heir.recover(kit);
  expect(hashTree(first.files)).toEqual(original);
  expect(first.silent).toEqual(['h2', 'h3']);
  await heir.start();
  // Each change of the config is a root, so that the old head comes to have the highest number.
  for (const count of [11, 12, 13, 14]) await heir.set({ 'keep.last': count }).then(() => heir.call('repair'));

  for (const holder of holders.slice(1)) await holder.start();
  await expect(heir.call('resume')).rejects.toThrow(/Another copy/);
  await heir.stop();
  expect(hashTree((await heir.recover(kit)).files)).toEqual(latest);
});

test('a holder cannot stop the owner with a root that the owner did not sign', async () => {
  const { owner, holders } = await backedUp(3);
  const roots = filesBelow(holders[0].paths.held).filter((path) => path.includes('/roots/'));
  cpSync(roots[0], roots[0].replace(/[^/]+$/, `999-${'a'.repeat(32)}~${Date.now()}`));
  for (const path of roots) rmSync(path);
  owner.write({ more: 'more' });
  expect(await owner.call('backup')).toMatchObject({ unchanged: false, protection: 'degraded' });
  expect(await attentionOf(owner)).not.toContain('conflict');
});

test('a copy can take over once the only holder with the other root is gone for good', async () => {
  const { grid, owner, holders } = await backedUp(3);
  const clone = await cloneOf(grid, owner);
  await switchOff(owner, ...holders.slice(1));
  owner.write({ newer: 'only one holder has this' });
  await owner.call('backup');
  await owner.destroy();
  for (const holder of holders.slice(1)) await holder.start();
  await clone.start();
  await expect(clone.call('backup')).rejects.toThrow(/Another copy/);

  await switchOff(clone, holders[0]);
  await expect(clone.call('resume', { takeOver: true })).rejects.toThrow(
    new RegExp(`${holders[0].name} online.*peer remove`),
  );
  await clone.call('peerRemove', { peer: holders[0].name });
  expect(await clone.call('resume', { takeOver: true })).toMatchObject({ tookOver: true });
  await clone.call('repair');
  const files = hashTree(clone.write({ other: 'the clone goes on' }));
  expect(await clone.call('backup')).toMatchObject({ protection: 'protected' });
  expect(await recoveredFiles(grid, await clone.kit())).toEqual(files);
});

test.for(['recovery', 'take-over'])('a %s writes over a damaged root that only one holder had', async (how) => {
  const { grid, owner, holders } = await backedUp(3);
  const kit = await owner.kit();
  const clone = await cloneOf(grid, owner);
  owner.write({ second: 'at all holders' });
  await owner.call('backup');
  await switchOff(owner, ...holders.slice(1));
  owner.write({ third: 'at one holder' });
  await owner.call('backup');
  await owner.destroy();
  for (const path of filesBelow(holders[0].paths.held)) if (path.includes('/roots/')) flipByte(path);
  for (const holder of holders.slice(1)) await holder.start();

  const heir = how === 'recovery' ? grid.empty() : clone;
  if (how === 'recovery') await heir.recover(kit);
  await heir.start();
  if (how === 'take-over') await expect(heir.call('backup')).rejects.toThrow(/Another copy/);
  await heir.call('resume', { takeOver: how === 'take-over' });
  heir.write({ later: 'by the heir' });
  await heir.call('backup');
  expect(await heir.call('repair')).toMatchObject({ protection: 'protected', canLose: 2 });
});
