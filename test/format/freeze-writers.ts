// Makes the frozen stores whose roots name their writers, in the new folder DIBS_FREEZE.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test, vi } from 'vitest';
import { DAY } from '../../src/base/clock.js';
import { addPeer, UNLIMITED } from '../../src/peer/contracts/contracts.js';
import { prepareFolder } from '../../src/peer/store/folder-holder.js';
import { shell } from '../support/file-kinds.js';
import { TestGrid } from '../support/grid.js';
import { filesBelow, scratch } from '../support/scratch.js';
import { FROZEN_AT, plugIn, USB } from './frozen.js';

vi.mock('node:os', async (original) => ({ ...(await original()), hostname: () => 'frozen-machine' }));
vi.mock('../../src/platform/accounts.js', async (original) => ({ ...(await original()), accountName: () => 'frozen' }));

test('a machine, its heir, a peer and a disk that missed the recovery can be frozen', async () => {
  const target = resolve(process.env.DIBS_FREEZE ?? join(scratch(), 'frozen'));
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
  for (const machine of grid.machines) await machine.stop();

  shell(grid.folder, 'rm -r */lock */jobs; find . -name "LOG*" -delete');
  for (const path of filesBelow(grid.folder)) expect(fs.readFileSync(path).includes(grid.folder), path).toBe(false);
  // It fails if the folder is there: what is frozen stays.
  fs.mkdirSync(target);
  const anonymous = ['--sort=name', '--owner=0', '--group=0', '--numeric-owner', `--mtime=@${FROZEN_AT / 1000}`];
  execFileSync('tar', ['-czf', join(target, 'stores.tar.gz'), ...anonymous, ...fs.readdirSync(grid.folder)], {
    cwd: grid.folder,
  });
  fs.writeFileSync(join(target, 'kit.txt'), kit);
});
