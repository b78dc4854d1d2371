import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { TestGrid } from '../support/grid.js';
import { hashTree } from '../support/scratch.js';
import { plugIn } from './frozen.js';

const FROZEN = fileURLToPath(new URL('../fixtures/format-1-writers', import.meta.url));

/** A copy of the stores. Only the peer has been started. */
async function thaw() {
  const grid = new TestGrid();
  execFileSync('tar', ['-xzf', join(FROZEN, 'stores.tar.gz'), '--no-same-owner', '-C', grid.folder]);
  await grid.empty('h1').start();
  return { grid, owner: plugIn(grid.empty('owner')), heir: plugIn(grid.empty('heir')) };
}

test('the frozen stores that name their writers are as they were', () => {
  expect(hashTree(FROZEN)).toEqual({
    'kit.txt': 'ffb1cd68d3d6e9ff7c75bd332de8d18328aac407df50ba0c4075c12fb463a0e8',
    'stores.tar.gz': '550a79aa6f78feef200f2afba2dc2d399264b799700f8fc01603a729461cfc9a',
  });
});

test("the frozen heir writes over the first machine's root, and that machine stands down", async () => {
  const { owner, heir } = await thaw();
  await expect((await owner.start()).call('backup')).rejects.toThrow(/Another copy/);
  await owner.stop();
  expect(await (await heir.start()).call('repair')).toMatchObject({ protection: 'protected', canLose: 1 });
});

test('a recovery from those stores brings back both histories, and carries on', async () => {
  const { grid } = await thaw();
  const machine = plugIn(grid.empty());
  const { files } = await machine.recover(readFileSync(join(FROZEN, 'kit.txt'), 'utf8'), { listen: 'none' });
  expect(readFileSync(join(files, 'notes.txt'), 'utf8')).toBe('by the heir');
  await (await machine.start()).call('resume');
  const [first] = await machine.call('snapshots');
  const earlier = await machine.restore({ snapshot: first.id });
  expect(readFileSync(join(earlier.files, 'notes.txt'), 'utf8')).toBe('by the first writer');
  expect(await machine.call('repair')).toMatchObject({ protection: 'protected' });
});
