import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hashTree, noise } from '../support/scratch.js';
import { backedUp, FILES, loseShards, packsOf, recoveredFiles } from '../support/upkeep.js';

const pathsOf = ({ lostFiles }) => lostFiles.map(({ path }) => path).sort();

test('a pack beyond repair is `lost`, its files are named, and those on disk are sent again', async () => {
  const { grid, owner, holders } = await backedUp(4);
  const [first] = await packsOf(owner, 'data');
  const all = hashTree(owner.write({ later: noise(50_000, 'later') }));
  await owner.call('backup');
  loseShards(first, holders.slice(0, 3));
  await owner.call('audit');
  const status = await owner.call('status');
  expect(status).toMatchObject({ protection: 'lost', canLose: 0 });
  expect(pathsOf(status)).toEqual(['autoBackup/notes/todo.txt', 'autoBackup/photo.raw']);
  const report = await owner.restore();
  expect(report.failedCount).toBe(2);
  expect(hashTree(report.files)).toEqual({ later: all.later });

  expect(await owner.call('repair')).toMatchObject({ protection: 'protected', canLose: 2, lostFiles: [] });
  expect(await recoveredFiles(grid, await owner.kit())).toEqual(all);
});

test('a lost file that is no longer on disk stays lost until its snapshot is removed', async () => {
  const { owner, holders } = await backedUp(2);
  const [{ id }] = await owner.call('snapshots');
  const [lost] = await packsOf(owner, 'data');
  loseShards(lost, holders);
  rmSync(join(owner.paths.watched, 'photo.raw'));
  const result = await owner.call('repair');
  expect(result.protection).toBe('lost');
  expect(pathsOf(result)).toEqual(['autoBackup/photo.raw']);
  await owner.call('changeSnapshots', { snapshots: [id], action: 'remove' });
  expect(await owner.call('status')).toMatchObject({ protection: 'protected' });
  await owner.call('prune');
  expect(await packsOf(owner, 'data')).not.toContainEqual(expect.objectContaining({ id: lost.id }));
});

test('when the holders have lost everything that the cache lists, the next backup sends it again', async () => {
  const { grid, owner, holders, original } = await backedUp(2);
  for (const kind of ['data', 'listing', 'catalog']) loseShards((await packsOf(owner, kind))[0], holders);
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected', newBytes: 300_009 });
  expect(await recoveredFiles(grid, await owner.kit())).toEqual(original);
});

/** Two snapshots, of which the second needs the first one's packs. Then the owner and the first catalog pack go. */
async function withCatalogPackLost(alsoLose = []) {
  const { grid, owner, holders } = await backedUp(3);
  const doomed = [];
  for (const kind of ['catalog', ...alsoLose]) doomed.push(...(await packsOf(owner, kind)));
  const latest = hashTree(owner.write({ later: 'later' }));
  await owner.call('backup');
  const kit = await owner.kit();
  await owner.destroy();
  for (const pack of doomed) loseShards(pack, holders);
  const heir = grid.empty();
  const { catalogProblem, protection } = await heir.recover(kit);
  expect(catalogProblem).toMatch(/dibs repair --accept-loss/);
  expect(protection).toBe('lost');
  return { grid, heir, holders, kit, latest };
}

test('after a recovery without part of the catalog, accepting the loss keeps all that can be found', async () => {
  const { grid, heir, holders, kit, latest } = await withCatalogPackLost();
  await heir.start();
  await expect(heir.call('resume')).rejects.toThrow(/--accept-loss/);
  expect(await heir.call('repair', { acceptLoss: true })).toMatchObject({
    salvage: { lostCatalogPacks: 1, foundPacks: 2, snapshots: 1 },
    protection: 'protected',
  });
  expect(await recoveredFiles(grid, kit)).toEqual(latest);
  await heir.call('resume');
  heir.write({ ...FILES, more: 'more' });
  expect(await heir.call('backup')).toMatchObject({ protection: 'protected', newBytes: 4 });
  await heir.call('prune');
  for (const holder of holders.slice(1)) await holder.stop();
  expect(await recoveredFiles(grid, kit)).toEqual(hashTree(heir.paths.watched));
});

test('a snapshot in the part of the catalog that is left is restored by its id, without accepting any loss', async () => {
  const { owner, holders, original } = await backedUp(2);
  const [{ id }] = await owner.call('snapshots');
  const [first] = await packsOf(owner, 'catalog');
  owner.write({ later: 'later' });
  await owner.call('backup');
  const second = (await packsOf(owner, 'catalog')).find((pack) => pack.id !== first.id);
  await owner.stop();
  loseShards(second, holders);
  rmSync(owner.paths.database, { recursive: true });
  await owner.start();
  await expect(owner.restore()).rejects.toThrow(/--accept-loss/);
  expect(hashTree((await owner.restore({ snapshot: id })).files)).toEqual(original);
});

test('accepting the loss does not hide files whose packs went with it', async () => {
  const { heir } = await withCatalogPackLost(['data']);
  await heir.start();
  const result = await heir.call('repair', { acceptLoss: true });
  expect(result.protection).toBe('lost');
  expect(pathsOf(result)).toEqual(['autoBackup/notes/todo.txt', 'autoBackup/photo.raw']);
  await heir.stop();
  rmSync(heir.paths.database, { recursive: true });
  await heir.start();
  expect(await heir.call('status')).toMatchObject({ protection: 'lost' });

  await heir.call('resume');
  heir.write(FILES);
  expect(await heir.call('backup')).toMatchObject({ protection: 'protected' });
  await heir.call('prune');
  expect(await heir.call('verify', { level: 'data' })).toMatchObject({ ok: true });
});

test('no loss is accepted while a holder that may have the catalog is silent', async () => {
  const { grid, owner, holders, original } = await backedUp(2);
  const [catalog] = await packsOf(owner, 'catalog');
  const kit = await owner.kit();
  await owner.destroy();
  loseShards(catalog, [holders[0]]);
  await holders[1].stop();
  const heir = grid.empty();
  await expect(heir.recover(kit)).rejects.toThrow(/needed: h2/);
  await heir.start();
  await expect(heir.call('repair', { acceptLoss: true })).rejects.toThrow(/Nothing was given up, because h2/);

  await holders[1].start();
  expect(await heir.call('repair', { acceptLoss: true })).toMatchObject({
    salvage: undefined,
    protection: 'protected',
  });
  expect(hashTree((await heir.restore()).files)).toEqual(original);
});

test('with the whole catalog gone, the node starts afresh and says that it has no snapshot', async () => {
  const { grid, owner, holders } = await backedUp(1);
  loseShards((await packsOf(owner, 'catalog'))[0], holders);
  const kit = await owner.kit();
  await owner.destroy();
  const heir = grid.empty();
  await expect(heir.recover(kit)).rejects.toThrow(/--accept-loss/);
  await heir.start();
  expect(await heir.call('repair', { acceptLoss: true })).toMatchObject({ protection: 'none' });
  heir.write(FILES);
  expect(await heir.call('backup')).toMatchObject({ protection: 'protected', newBytes: 0 });
});
