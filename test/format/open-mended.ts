import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { TestGrid } from '../support/grid.js';
import { hashTree } from '../support/scratch.js';

const FROZEN = fileURLToPath(new URL('../fixtures/format-1-mended', import.meta.url));

/** The owner in a copy of the stores. Only its peer has been started. */
async function thawOwner() {
  const grid = new TestGrid();
  execFileSync('tar', ['-xzf', join(FROZEN, 'stores.tar.gz'), '--no-same-owner', '-C', grid.folder]);
  await grid.empty('h1').start();
  return grid.empty('owner');
}

test('the frozen stores of a mended node are as they were', () => {
  expect(hashTree(FROZEN)).toEqual({
    'kit.txt': 'b0ab08716f9503c33861a75408f6187df394043c6d52284d66fc948ad462bdc5',
    'stores.tar.gz': 'f15098b3bdf9d2941fb09e2e5d2b9b789e6ca46b9d46faa4c8fc0e87ac7de59c',
  });
});

test('the frozen mended node can be mended again, and then carries on', async () => {
  const owner = await thawOwner();
  const mended = await owner.recover(readFileSync(join(FROZEN, 'kit.txt'), 'utf8'));
  expect(mended).toMatchObject({ keptNode: true, history: 1, paused: true });
  expect(readFileSync(join(mended.files, 'notes.txt'), 'utf8')).toBe('before the damage');
  await (await owner.start()).call('resume');
  owner.write({ 'notes.txt': 'after it' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
});

test('the site of its peer comes back with a recovery on a new machine', async () => {
  const machine = (await thawOwner()).grid.empty();
  await machine.recover(readFileSync(join(FROZEN, 'kit.txt'), 'utf8'), { listen: 'none' });
  expect(await (await machine.start()).call('peerList')).toMatchObject([{ name: 'h1', site: 'office' }]);
});

test('it knows that it has written, and does not start afresh without writer.json', async () => {
  const owner = await thawOwner();
  rmSync(owner.paths.writer);
  await expect(owner.start()).rejects.toThrow(/writer\.json is missing/);
});
