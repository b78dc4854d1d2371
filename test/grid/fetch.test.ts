import { cpSync } from 'node:fs';
import { expect, test } from 'vitest';
import { hashTree } from '../support/scratch.js';
import { backedUp, codesOf, switchOff } from '../support/upkeep.js';

test('a holder that has two shards of a pack is asked for both, if no other holder is left', async () => {
  const { owner, holders, original } = await backedUp(4);
  expect(await codesOf(owner, 'data')).toEqual(['2+2']);
  const [left, ...gone] = holders;
  cpSync(gone[0].paths.held, left.paths.held, { recursive: true, filter: (path) => !path.endsWith('/roots') });
  await switchOff(owner, ...gone);
  await owner.node.grid.refresh(owner.node.closing);

  const restored = await owner.restore({ waitMs: 0 });
  expect(restored).toMatchObject({ failedCount: 0 });
  expect(hashTree(restored.files)).toEqual(original);
});
