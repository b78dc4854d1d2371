import { randomBytes } from 'node:crypto';
import { renameSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { massChange } from '../../src/backup/scan/mass-change.js';
import { DAY, HOUR } from '../../src/base/clock.js';
import { wrapRoot } from '../../src/peer/holder.js';
import { hashTree, noise, shardsBelow } from '../support/scratch.js';
import { attentionOf, backedUp, KEEP_ONE, never, recoveredFiles } from '../support/upkeep.js';

const documents = (seed, suffix = '') =>
  Object.fromEntries(Array.from({ length: 20 }, (_, at) => [`docs/${at}.txt${suffix}`, noise(2000, `${seed}${at}`)]));

/** A backup of two snapshots, and the owner's own commands used to destroy it an hour after `before`. */
async function wiped(count) {
  const { grid, owner, holders } = await backedUp(count, { files: documents('plain') });
  const original = hashTree(owner.write({ last: 'the last good change' }));
  await owner.call('backup');
  const [kit, history] = [await owner.kit(), await owner.call('snapshots')];
  grid.skip(HOUR);
  const before = grid.clock.now();
  grid.skip(HOUR);
  owner.write(documents('scrambled'));
  await owner.call('backup');
  const snapshots = (await owner.call('snapshots')).map(({ id }) => id);
  await owner.call('changeSnapshots', { snapshots, action: 'remove' });
  await owner.call('prune');
  expect((await owner.call('inspect')).packs).toEqual([]);
  return { grid, owner, holders, original, kit, history, before };
}

/** Recovers as of `before`, and checks that the node then outlives the delete delay with its whole history. */
async function expectToCarryOn({ grid, original, kit, history, before }, canLose) {
  const heir = grid.empty();
  const result = await heir.recover(kit, { at: before });
  expect(hashTree(result.files)).toEqual(original);
  expect(result.protection).toBe('protected');

  grid.skip(30 * DAY);
  await heir.start();
  await heir.call('resume');
  expect(await heir.call('snapshots')).toEqual(history);
  expect(await heir.call('audit', { all: true })).toMatchObject({ protection: 'protected', canLose });
  const next = hashTree(heir.write({ ...documents('plain'), after: 'life goes on' }));
  expect(await heir.call('backup')).toMatchObject({ protection: 'protected', newBytes: 12 });
  await heir.call('prune');
  expect(await recoveredFiles(grid, kit)).toEqual(next);
}

test('after every snapshot was removed and pruned under a flood of roots, `recover --at` brings it back', async () => {
  const story = await wiped(2);
  const { grid: store } = story.owner.node;
  for (let count = 0; count < 280; count++) {
    await store.publisher.reissue();
    await store.flush(never);
  }
  expect((await story.owner.call('inspect')).root.holders.h1).toBeGreaterThan(280);
  await story.owner.destroy();
  story.grid.skip(13 * DAY);
  await expectToCarryOn(story, 1);
});

test('unreadable roots with the highest numbers do not stop it either', async () => {
  const story = await wiped(3);
  const { fingerprint } = story.owner.node.identity;
  await story.owner.destroy();
  for (const holder of story.holders) {
    const store = holder.node.held.storeOf(fingerprint);
    for (let count = 0; count < 20; count++) {
      const [newest] = await store.listRoots(1);
      const ref = { seq: 2 ** 40 + count, id: randomBytes(16).toString('hex') };
      await store.putRoot(wrapRoot(ref, noise(50_000)), newest.id);
    }
  }
  await expectToCarryOn(story, 2);
});

test('a plain recovery first, which finds nothing, does not spoil the way back', async () => {
  const { grid, owner, original, kit, before } = await wiped(1);
  await owner.destroy();
  const heir = grid.empty();
  expect(await heir.recover(kit)).toMatchObject({ history: 0, protection: 'none' });
  expect(hashTree((await heir.recover(kit, { at: before })).files)).toEqual(original);
});

test('after the delete delay it says that the state is gone', async () => {
  const { grid, owner, kit, before } = await wiped(1);
  await owner.destroy();
  grid.skip(15 * DAY);
  await expect(grid.empty().recover(kit, { at: before })).rejects.toThrow(/only for their delete delay/);
});

test('shards that were deleted behind the back of a live node are undeleted', async () => {
  const { owner, holders } = await backedUp(1);
  const store = holders[0].node.held.storeOf(owner.node.identity.fingerprint);
  const shards = shardsBelow(holders[0].paths.held);
  await store.delete(
    shards.map((path) => basename(path)),
    (await store.listRoots(1))[0].id,
  );
  expect(shardsBelow(holders[0].paths.held)).toEqual([]);
  await owner.call('audit');
  await expect.poll(() => owner.call('status')).toMatchObject({ protection: 'protected' });
  expect(shardsBelow(holders[0].paths.held)).toEqual(shards);
});

test('a mass change is nothing unusual for a source that has had three in a row', async () => {
  const { owner } = await backedUp(1, { files: documents('dump') });
  for (let night = 0; night < 4; night++) {
    owner.write(documents(`dump of night ${night}`));
    await owner.call('backup');
  }
  const { repository } = owner.node;
  const all = repository.catalog.snapshots;
  const judge = (at) => massChange(all[at - 1], all[at], 40_000, repository.listingReader(never), all.slice(0, at));
  expect(await judge(3)).toMatch(/^20 of its 20/);
  expect(await judge(4)).toBeUndefined();
});

test('a mass rewrite pins the snapshot before it and warns, until the user unpins it', async () => {
  const { owner, original } = await backedUp(1, { files: documents('plain'), owner: { settings: KEEP_ONE } });
  const [{ id }] = await owner.call('snapshots');
  owner.write(documents('scrambled'));
  expect((await owner.call('backup')).pinned).toEqual({ snapshot: id, reason: expect.stringMatching(/^20 of its 20/) });
  await owner.call('prune');
  expect(await attentionOf(owner)).toContain('mass-change');
  expect(hashTree((await owner.restore({ snapshot: id })).files)).toEqual(original);
  await owner.call('changeSnapshots', { snapshots: [id], action: 'unpin' });
  expect(await attentionOf(owner)).not.toContain('mass-change');
});

test('moves and small edits pin nothing; removal does, and so does scrambling under new names', async () => {
  const { owner } = await backedUp(1, { files: { ...documents('plain'), film: noise(2_000_000) } });
  const inWatched = (name) => join(owner.paths.watched, name);
  const pins = async () => (await owner.call('backup')).pinned !== undefined;
  owner.write({ 'docs/1.txt': 'edited', 'docs/2.txt': 'edited too' });
  expect(await pins()).toBe(false);
  renameSync(inWatched('docs'), inWatched('papers'));
  expect(await pins()).toBe(false);
  rmSync(inWatched('papers'), { recursive: true });
  owner.write(documents('scrambled', '.locked'));
  expect(await pins()).toBe(true);
  rmSync(inWatched('docs'), { recursive: true });
  expect(await pins()).toBe(true);
});
