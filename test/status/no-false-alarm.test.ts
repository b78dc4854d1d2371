import { expect, test, vi } from 'vitest';
import { deferred } from '../../src/base/waiting.js';
import { noise } from '../support/scratch.js';
import { backedUp, KEEP_ONE, memberOf, saveKit, switchOff } from '../support/upkeep.js';

test('packs that are half deleted do not make the backup unsafe while a newer snapshot waits for holders', async () => {
  const { owner, holders } = await backedUp(5, {
    owner: { settings: KEEP_ONE },
    files: { 'photo.raw': noise(300_000, 1) },
  });
  await saveKit(owner);
  owner.write({ 'photo.raw': noise(310_000, 2) });
  await owner.call('backup');
  // This one is not told to delete, so the old packs stay in the map, with too few shards to be read.
  await switchOff(owner, holders[0]);
  expect((await owner.call('prune', { force: true })).deletedPacks).toBeGreaterThan(0);
  await switchOff(owner, ...holders.slice(1));
  owner.write({ 'new.txt': 'saved on the train' });
  await owner.call('backup');

  expect(owner.node.grid.view.packsToDelete).toBeGreaterThan(0);
  expect(await owner.call('status')).toMatchObject({ protection: 'pending', verdict: { level: 'at-risk' } });
});

test('status waits for a root that is on its way', async () => {
  const { owner, holders } = await backedUp(3);
  await saveKit(owner);
  const [sent, arrived] = [deferred(), deferred()];
  for (const each of holders) {
    const { holder } = memberOf(owner, each);
    const putRoot = holder.putRoot.bind(holder);
    vi.spyOn(holder, 'putRoot').mockImplementation(async (...root) => {
      sent.resolve();
      await arrived.promise;
      return putRoot(...root);
    });
  }
  owner.write({ 'new.txt': 'just saved' });
  const backup = owner.call('backup');
  await sent.promise;
  const waiting = vi.spyOn(owner.node.grid, 'awaitRootInTransit');
  const status = owner.call('status');
  await expect.poll(() => waiting.mock.calls.length).toBe(1);
  arrived.resolve();
  expect(await status).toMatchObject({ snapshots: 2, verdict: { reasons: [{ code: 'daemon' }] } });
  await backup;
});
