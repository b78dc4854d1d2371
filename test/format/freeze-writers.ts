// Makes the frozen stores whose roots name their writers, in the new folder DIBS_FREEZE.
import { expect, test, vi } from 'vitest';
import { DAY } from '../../src/base/clock.js';
import { addPeer, UNLIMITED } from '../../src/peer/contracts/contracts.js';
import { prepareFolder } from '../../src/peer/store/folder-holder.js';
import { TestGrid } from '../support/grid.js';
import { scratch } from '../support/scratch.js';
import { FROZEN_AT, plugIn, USB } from './frozen.js';
import { freezeStores } from './pack-stores.js';

vi.mock('node:os', async (original) => ({ ...(await original()), hostname: () => 'frozen-machine' }));
vi.mock('../../src/platform/accounts.js', async (original) => ({ ...(await original()), accountName: () => 'frozen' }));

test('a machine, its heir, a peer and a disk that missed the recovery can be frozen', async () => {
  const grid = new TestGrid();
  grid.skip(FROZEN_AT - Date.now());
  const owner = await grid.add('owner');
  await owner.stop();
  await plugIn(owner).start();
  await grid.addHolders(owner, 1);
  const id = await prepareFolder(USB, owner.node.identity.fingerprint, owner.env);
  const usb = { kind: 'folder', id, name: 'usb', comment: '', path: USB, getBytes: UNLIMITED, retiring: false };
  await owner.node.contracts.update((draft) => addPeer(draft, { ...usb, deleteDelayMs: 14 * DAY }));
  owner.write({ 'notes.txt': 'by the first writer' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
  const kit = await owner.kit();
  await owner.stop();

  // The heir is not plugged in, so the disk keeps the root of the first writer.
  const heir = grid.empty('heir');
  await heir.recover(kit, { listen: 'none', to: scratch() });
  await (await heir.start()).call('resume');
  heir.write({ 'notes.txt': 'by the heir' });
  expect(await heir.call('backup')).toMatchObject({ protection: 'degraded' });
  await freezeStores(grid, kit);
});
