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
    'kit.txt': 'f3211791f44baa3f21eee8cb6241056343f950159018071b4bdd6ca7ba29e359',
    'stores.tar.gz': '252d84b653fa2bdf339b0fc214e5edc82fce08ec188c932b2dc81f110a7ff888',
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

test('it knows that it has written, and does not start afresh without writer.json', async () => {
  const owner = await thawOwner();
  rmSync(owner.paths.writer);
  await expect(owner.start()).rejects.toThrow(/writer\.json is missing/);
});
