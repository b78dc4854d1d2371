// Makes the frozen stores with an unfinished backup and a pause, in the new folder DIBS_FREEZE.
import { mkdirSync, rmSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { TestGrid } from '../support/grid.js';
import { backupsOf, cancelledAt, useSmallPacks } from '../support/long-backups.js';
import { noise, writeTree } from '../support/scratch.js';
import { FROZEN_AT } from './frozen.js';
import { freezeStores } from './pack-stores.js';

vi.mock('node:os', async (original) => ({
  ...(await original()),
  hostname: () => 'frozen-machine',
  homedir: () => '/home/frozen',
}));
vi.mock('../../src/platform/accounts.js', async (original) => ({ ...(await original()), accountName: () => 'frozen' }));

/** A path that says nothing of the machine that freezes. */
const SOURCE = '/dev/shm/frozen-unfinished';

test('a machine with a checkpoint over a snapshot, a draft and a pause can be frozen', async () => {
  mkdirSync(SOURCE);
  onTestFinished(() => rmSync(SOURCE, { recursive: true }));
  useSmallPacks();
  const grid = new TestGrid();
  grid.skip(FROZEN_AT - Date.now());
  const owner = await grid.add('owner');
  await grid.addHolders(owner, 1);
  await owner.call('backup', { paths: [writeTree(SOURCE, { 'a.txt': 'old', 'z.txt': 'old' })] });

  // The stop comes in the middle of the large file, which takes little room because it repeats itself.
  const large = Buffer.concat(Array(4000).fill(noise(10_000)));
  writeTree(SOURCE, { 'a.txt': 'newer', 'b.bin': noise(20_000), large, 'z.txt': 'newer' });
  await cancelledAt(owner, 8, { paths: [SOURCE] });
  expect(await backupsOf(owner)).toMatchObject([{ state: 'cancelled', checkpoint: { files: 3, stored: true } }]);
  expect(owner.node.repository.catalog.drafts.all[0].starts.refs.length).toBeGreaterThan(0);
  await owner.call('pause');
  // As a recovery notes it.
  const [{ id }] = await backupsOf(owner);
  await owner.node.state.update((file) => void (file.recoveredUnfinished = [id]));
  await freezeStores(grid, await owner.kit());
});
