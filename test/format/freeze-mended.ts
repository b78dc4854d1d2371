// Makes the frozen stores of a node whose writer.json has been mended, in the new folder DIBS_FREEZE.
import { writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { TestGrid } from '../support/grid.js';
import { FROZEN_AT } from './frozen.js';
import { freezeStores } from './pack-stores.js';

vi.mock('node:os', async (original) => ({ ...(await original()), hostname: () => 'frozen-machine' }));
vi.mock('../../src/platform/accounts.js', async (original) => ({ ...(await original()), accountName: () => 'frozen' }));

test('a node that was mended and not resumed can be frozen with its peer', async () => {
  const grid = new TestGrid();
  grid.skip(FROZEN_AT - Date.now());
  const owner = await grid.add('owner');
  await grid.addHolders(owner, 1);
  await owner.call('peerEdit', { peer: 'h1', site: 'office' });
  owner.write({ 'notes.txt': 'before the damage' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
  const kit = await owner.kit();
  await owner.stop();
  writeFileSync(owner.paths.writer, '');
  expect(await owner.recover(kit, { isDefaultTarget: true })).toMatchObject({ mended: ['writer.json'], paused: true });
  await freezeStores(grid, kit);
});
