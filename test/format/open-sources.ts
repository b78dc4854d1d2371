import { execFileSync } from 'node:child_process';
import { readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test, vi } from 'vitest';
import { TestGrid } from '../support/grid.js';
import { filesBelow, hashTree, writeTree } from '../support/scratch.js';
import { attentionOf } from '../support/upkeep.js';

const FROZEN = fileURLToPath(new URL('../fixtures/format-1-sources', import.meta.url));

/** A copy of the stores. Only the peer has been started. */
async function thaw() {
  const grid = new TestGrid();
  execFileSync('tar', ['-xzf', join(FROZEN, 'stores.tar.gz'), '--no-same-owner', '-C', grid.folder]);
  grid.empty('owner');
  return { grid, holder: await grid.empty('h1').start() };
}

test('the frozen stores with links and streams are as they were', () => {
  expect(hashTree(FROZEN)).toEqual({
    'kit.txt': 'b1674894cec896b95891930111b3c23b4aec2154f69e180dd76b765211706ac1',
    'stores.tar.gz': '06825b4dd658b668b004805c9ec655d942079bd258e03e2fe43c3be981462ef1',
  });
});

test('a recovery from them puts each source into the present home, and links it again', async () => {
  const { grid } = await thaw();
  const home = writeTree(grid.newFolder(), {});
  vi.stubEnv('HOME', home);
  const machine = grid.empty();
  const { to } = await machine.recover(readFileSync(join(FROZEN, 'kit.txt'), 'utf8'), {
    listen: 'none',
    inPlace: true,
  });
  expect(Object.keys(hashTree(home))).toEqual(['Documents/tax.txt', 'Music/song', 'code/main.c']);
  expect(readlinkSync(join(machine.paths.watched, 'Documents'))).toBe(join(home, 'Documents'));
  expect(readFileSync(join(to, 'db.sql'), 'utf8')).toBe('rows\n');
});

test('the frozen heir remembers what it lacks, sends what waited, and undeletes the shard in a subfolder', async () => {
  const { grid, holder } = await thaw();
  const heir = await grid.empty('heir').start();
  expect(await heir.call('repair')).toMatchObject({ protection: 'protected' });
  expect(filesBelow(holder.paths.held).filter((path) => /\/deleted\/..\//.test(path))).toEqual([]);
  expect(await heir.call('snapshots')).toHaveLength(3);
  const former = (await heir.call('sources')).filter(({ state }) => state === 'former');
  expect(former.map(({ path }) => path).sort()).toEqual(['/dev/shm/frozen/new/Documents', '/dev/shm/frozen/new/code']);
  expect(await attentionOf(heir)).toContain('source');
  expect((await heir.call('status')).verdict.reasons.map(({ code }) => code)).toContain('drill');
});
