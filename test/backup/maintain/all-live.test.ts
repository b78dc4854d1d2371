import { renameSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LiveChunks } from '../../../src/backup/maintain/live-chunks.js';
import { PackingSink } from '../../../src/backup/repository/chunk-sink.js';
import { DAY } from '../../../src/base/clock.js';
import { chunkIdOf } from '../../../src/crypto/hashes.js';
import { hashTree, noise, shardsBelow } from '../../support/scratch.js';
import { backedUp, never, packsOf, recoveredFiles, saveKit } from '../../support/upkeep.js';

/** An owner that has pruned once. `prune` adds to the result whether the snapshots were walked. */
async function prunedOnce() {
  const { grid, owner } = await backedUp(1, { files: { 'photo.raw': noise(300_000, 1) } });
  const add = vi.spyOn(LiveChunks.prototype, 'add');
  onTestFinished(() => add.mockRestore());
  const prune = async () => {
    add.mockClear();
    return { ...(await owner.call('prune')), hasMarked: add.mock.calls.length > 0 };
  };
  expect(await prune()).toMatchObject({ hasMarked: true });
  return { grid, owner, prune };
}

test('while snapshots are only added, a prune merges tiny packs without a marking, for a week', async () => {
  const { grid, owner, prune } = await prunedOnce();
  for (let round = 0; round < 5; round++) {
    owner.write({ [`letter ${round}`]: `Dear ${round}` });
    await owner.call('backup');
  }
  expect(await prune()).toMatchObject({ hasMarked: false, repackedPacks: 12 });
  expect(await packsOf(owner, 'data')).toHaveLength(1);
  expect(await recoveredFiles(grid, await saveKit(owner))).toEqual(hashTree(owner.paths.watched));
  await owner.node.state.update(({ lastMarking }) => void (lastMarking.time -= 7 * DAY));
  expect(await prune()).toMatchObject({ hasMarked: true });
});

test('a snapshot that was made and removed since the last marking is freed at once', async () => {
  const { owner, prune } = await prunedOnce();
  owner.write({ secret: noise(200_000, 2) });
  const { snapshot } = await owner.call('backup');
  await owner.call('changeSnapshots', { snapshots: [snapshot], action: 'remove' });
  expect(await prune()).toMatchObject({ hasMarked: true, deletedPacks: 2 });
});

test('a prune marks before it deletes a pack that the catalog does not name', async () => {
  const { owner, prune } = await prunedOnce();
  const { repository } = owner.node;
  const sink = new PackingSink(repository, { signal: never });
  sink.addData(chunkIdOf(repository.keys.data, noise(1000)), noise(1000));
  await sink.finish();
  expect(await prune()).toMatchObject({ hasMarked: true });
  expect(await packsOf(owner, 'data')).toHaveLength(1);
});

test('a chunk whose places are listed twice keeps one of them', async () => {
  const { grid, owner, holders, original } = await backedUp(1);
  // The same chunks are sent a second time while the first pack seems lost, and then it turns up again.
  const [first] = await packsOf(owner, 'data');
  const path = shardsBelow(holders[0].paths.held).find((each) => each.includes(first.layout));
  renameSync(path, `${path}.away`);
  await owner.call('audit');
  await owner.call('backup');
  renameSync(`${path}.away`, path);
  await owner.call('audit');
  expect(await packsOf(owner, 'data')).toHaveLength(2);
  const { catalog } = owner.node.repository;
  const locationsOf = catalog.locationsOf.bind(catalog);
  vi.spyOn(catalog, 'locationsOf').mockImplementation((id) => [...locationsOf(id), ...locationsOf(id)]);
  await owner.call('prune');
  expect(await packsOf(owner, 'data')).toHaveLength(1);
  expect(await recoveredFiles(grid, await saveKit(owner))).toEqual(original);
});
