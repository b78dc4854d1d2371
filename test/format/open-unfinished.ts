import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { FileStarts } from '../../src/backup/scan/file-starts.js';
import { TestGrid } from '../support/grid.js';
import { hashTree, noise } from '../support/scratch.js';
import { never } from '../support/upkeep.js';

const FROZEN = fileURLToPath(new URL('../fixtures/format-1-unfinished', import.meta.url));
const SOURCE = '/dev/shm/frozen-unfinished';

/** A copy of the stores. Only the holder has been started. */
async function thaw() {
  const grid = new TestGrid();
  execFileSync('tar', ['-xzf', join(FROZEN, 'stores.tar.gz'), '--no-same-owner', '-C', grid.folder]);
  const owner = grid.empty('owner');
  await grid.empty('h1').start();
  return { grid, owner };
}

function expectCheckpointIn(folder) {
  const read = (name) => readFileSync(join(folder, SOURCE, name));
  expect(readdirSync(join(folder, SOURCE)).sort()).toEqual(['a.txt', 'b.bin', 'z.txt']);
  expect([String(read('a.txt')), read('b.bin'), String(read('z.txt'))]).toEqual(['newer', noise(20_000), 'newer']);
}

test('the frozen stores with an unfinished backup are as they were', () => {
  expect(hashTree(FROZEN)).toEqual({
    'kit.txt': '0f52776ed8eabbe01ee425943b725048d90a2afa903d8b0bc4b9086efb346ee8',
    'stores.tar.gz': 'e5a8732b348fa9e83f24bd0b65e862ac43554f07cb38d4cf575b9bbc0b585d42',
  });
});

test('a recovery from them brings the checkpoint back, as a part', async () => {
  const { grid } = await thaw();
  const kit = readFileSync(join(FROZEN, 'kit.txt'), 'utf8');
  const { to, checkpoints, history } = await grid.empty().recover(kit, { listen: 'none' });
  expect([checkpoints.length, history]).toEqual([1, 1]);
  expectCheckpointIn(to);
});

test('the frozen owner is paused, and has its draft with the start of a large file', async () => {
  const { owner } = await thaw();
  await owner.start();
  const { pause, backups } = await owner.call('status');
  expect(pause).toMatchObject({ until: null, all: false });
  expect(backups).toMatchObject([
    { state: 'cancelled', keptUntil: null, sources: [SOURCE], checkpoint: { files: 3, stored: true } },
  ]);
  expectCheckpointIn((await owner.restore({ snapshot: backups[0].id })).to);
  const { repository } = owner.node;
  const starts = await FileStarts.read(repository.catalog.drafts.all[0].starts, repository.listingReader(never));
  expect([...starts.byName.values()].map(({ size }) => size)).toEqual([40e6]);
});
