import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { spreadOf } from '../../src/status/spread.js';
import { repaired } from '../../src/web/dashboard/result-lines.js';
import { gridOf } from '../support/grid.js';
import { userWithFolders } from '../support/ready-user.js';
import { noise, shardsBelow, writeTree } from '../support/scratch.js';
import { backedUp, FILES, loseShards, packsOf, switchOff } from '../support/upkeep.js';

const pathsOf = ({ lostFiles }) => lostFiles.map(({ path }) => path).sort();
const weakestOf = async (owner) => (await spreadOf(owner.node)).weakest[0].canLose;
const unreliable = async (owner) =>
  (await owner.call('status')).attention.find(({ code }) => code === 'peer-unreliable').message;

/** A source outside the watched folder, of which the holders lose the packs of these kinds. */
async function withLoss(...kinds) {
  const { grid, owner, holders } = await gridOf(2);
  const source = writeTree(grid.newFolder(), FILES);
  const { snapshot } = await owner.call('backup', { paths: [source] });
  for (const kind of kinds) loseShards((await packsOf(owner, kind))[0], holders);
  await owner.call('audit');
  return { owner, source, snapshot };
}

test('repair tells of the files that it sent again, and nothing shows the loss as present afterwards', async () => {
  const { owner, source } = await withLoss('data', 'listing');
  expect(pathsOf(await owner.call('status'))).toEqual([`${source}/notes/todo.txt`, `${source}/photo.raw`]);
  expect(await weakestOf(owner)).toBeLessThan(0);
  expect(await unreliable(owner)).not.toMatch(/replaced/);

  const result = await owner.call('repair');
  expect(result).toMatchObject({ resent: { files: 2, bytes: 300_009 }, newestIsWhole: true });
  expect(result.resent.sentBytes).toBeGreaterThan(600_000);
  expect(repaired(result)[0]).toMatch(/^Sent 2 files \(300 kB\) again/);
  expect(result).toMatchObject({ protection: 'protected', stillDamaged: [], nextSteps: [] });
  expect(await weakestOf(owner)).toBe(1);
  expect(await unreliable(owner)).toMatch(/2 shards\. All that the backup needs have been replaced/);
});

test('an older snapshot that stays damaged is named, with its lost files and the way to drop it', async () => {
  const { owner, source, snapshot } = await withLoss('data', 'listing');
  rmSync(join(source, 'photo.raw'));
  const result = await owner.call('repair');
  expect(result).toMatchObject({ newestIsWhole: true, stillDamaged: [{ id: snapshot, isNewest: false }] });
  expect(pathsOf(result)).toEqual([`${source}/photo.raw`]);
  expect(result.nextSteps).toEqual([expect.stringContaining(`dibs snapshot remove ${snapshot.slice(0, 8)}`)]);
  expect(repaired(result).join('\n')).not.toMatch(/online|No shard/);
  expect(await weakestOf(owner)).toBeLessThan(0);
  await owner.call('changeSnapshots', { snapshots: [snapshot], action: 'remove' });
  expect(await weakestOf(owner)).toBe(1);
});

test('a file that only a lost listing leads to is lost, and a folder is named only if no file can be', async () => {
  const { owner, source } = await withLoss('listing');
  expect(pathsOf(await owner.call('status'))).toEqual([`${source}/notes/todo.txt`, `${source}/photo.raw`]);
  writeTree(source, { 'notes/more.txt': 'more' });
  expect(pathsOf(await owner.call('repair'))).toEqual([`${source}/notes`]);
});

test('a newest snapshot that cannot be made again is not called whole, nor offered for removal', async () => {
  const { owner, source } = await withLoss('data');
  rmSync(source, { recursive: true });
  const result = await owner.call('repair');
  expect(result.newestIsWhole).toBe(false);
  expect(result.resent.problems).toEqual([expect.stringContaining(source)]);
  const newest = result.stillDamaged.find(({ isNewest }) => isNewest).id.slice(0, 8);
  expect(result.nextSteps.filter((step) => step.includes(newest))).toEqual([expect.stringMatching(/^To replace/)]);
});

test('while a holder that may have the data is away, no step gives anything up', async () => {
  const { owner, holders } = await backedUp(4);
  loseShards((await packsOf(owner, 'data'))[0], holders.slice(0, 3));
  await owner.call('audit');
  await switchOff(owner, holders[3]);
  rmSync(join(owner.paths.watched, 'photo.raw'));
  const { nextSteps } = await owner.call('repair');
  expect(nextSteps[0]).toMatch(/^h4 may have/);
  expect(nextSteps.join()).not.toMatch(/remove/);
});

test('the command says the same', async () => {
  const { user, disks } = await userWithFolders(2);
  writeTree(user.watched, { kept: noise(50_000, 'kept'), gone: noise(50_000, 'gone') });
  await user.json('backup');
  for (const shard of disks.flatMap((disk) => shardsBelow(disk))) rmSync(shard);
  rmSync(join(user.watched, 'gone'));
  const { code, stdout } = await user.run('repair');
  expect(code).toBe(3);
  expect(stdout.trimEnd().split('\n')).toEqual([
    expect.stringMatching(/^Sent 1 file \(50 kB\) again/),
    expect.stringMatching(/^Data is lost/),
    'The newest snapshot of each source is whole.',
    expect.stringMatching(/^Still damaged: snapshot/),
    'Lost: autoBackup/gone',
    expect.stringMatching(/dibs snapshot remove \w{8}$/),
  ]);
});
