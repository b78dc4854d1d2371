// Makes the frozen stores with links, streams and former sources, in the new folder DIBS_FREEZE.
import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { noteFailedDrill } from '../../src/node/failed-drill.js';
import { TestGrid } from '../support/grid.js';
import { addJobs } from '../support/jobs.js';
import { scratch, shardsBelow, writeTree } from '../support/scratch.js';
import { switchOff } from '../support/upkeep.js';
import { FROZEN_AT } from './frozen.js';
import { freezeStores } from './pack-stores.js';

vi.mock('node:os', async (original) => ({
  ...(await original()),
  hostname: () => 'frozen-machine',
  homedir: () => process.env.HOME,
}));
vi.mock('../../src/platform/accounts.js', async (original) => ({ ...(await original()), accountName: () => 'frozen' }));

/** A path that says nothing of the machine that freezes. It is on a file system of its own, so snapshots record its disk. */
const TOP = '/dev/shm/frozen';

test('a machine with links and streams, and an heir that has not put them back, can be frozen', async () => {
  fs.mkdirSync(TOP);
  onTestFinished(() => fs.rmSync(TOP, { recursive: true }));
  const home = writeTree(`${TOP}/old`, {
    'Documents/tax.txt': 'tax',
    'Documents/raw/.dibsignore': '*',
    'Music/song': 'song',
    'code/main.c': 'main',
  });
  vi.stubEnv('HOME', home);
  const grid = new TestGrid();
  grid.skip(FROZEN_AT - Date.now());
  const owner = await grid.add('owner');
  const [holder] = await grid.addHolders(owner, 1);
  await owner.call('addSources', { paths: [`${home}/Documents`, `${home}/Music`] });
  await addJobs(owner, { work: { paths: ['~/code'], streams: ['db.sql = echo rows'] } });
  await owner.call('backup');
  expect(await owner.call('backup', { job: 'work' })).toMatchObject({ protection: 'protected' });
  const kit = await owner.kit();
  await owner.destroy();

  vi.stubEnv('HOME', writeTree(`${TOP}/new`, { 'letters/first': 'waits in the outbox' }));
  const heir = grid.empty('heir');
  await heir.recover(kit, { listen: 'none', to: scratch() });
  await (await heir.start()).call('resume', { reviewed: await heir.call('commandsToReview') });
  await heir.call('removeSources', { paths: [`${TOP}/new/Music`] });
  await switchOff(heir, holder);
  const waiting = await heir.call('backup', { paths: [`${TOP}/new/letters`], selection: { exclude: ['$HOME/x'] } });
  expect(waiting).toMatchObject({ protection: 'pending', notices: [expect.any(String)] });
  await noteFailedDrill(heir.paths, heir.env.disk, FROZEN_AT);
  await heir.stop();

  // A former source has a path in the watched folder, which would name this machine's temporary folder.
  const text = fs.readFileSync(heir.paths.node, 'utf8');
  fs.writeFileSync(heir.paths.node, text.replaceAll(heir.paths.top, `${TOP}/new/.dibs`));
  // As a holder leaves a shard that is deleted when 8,192 others are. Its date is far ahead, so it stays.
  const [shard] = shardsBelow(holder.paths.held);
  const nested = join(dirname(shard), '../deleted', basename(shard).slice(0, 2));
  fs.mkdirSync(nested, { recursive: true });
  fs.renameSync(shard, join(nested, `${basename(shard)}~${Date.UTC(2200, 0)}`));
  await freezeStores(grid, kit);
});
