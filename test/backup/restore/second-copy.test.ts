import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { shardsBelow } from '../../support/scratch.js';
import { backedUp, packsOf, recoveredFiles } from '../../support/upkeep.js';

test.each([0, 1])('a recovery reads around rotten pack %i of two that have the same chunks', async (rotten) => {
  const { grid, owner, holders, original } = await backedUp(1);
  const pathOf = ({ layout }) => shardsBelow(holders[0].paths.held).find((path) => path.includes(layout));
  const [first] = await packsOf(owner, 'data');
  const [path, bytes] = [pathOf(first), fs.readFileSync(pathOf(first))];
  fs.rmSync(path);
  await owner.call('audit');
  await owner.call('repair');
  const kit = await owner.kit();
  const second = (await packsOf(owner, 'data')).find(({ layout }) => layout !== first.layout);
  await owner.destroy();

  fs.writeFileSync(path, bytes);
  const victim = [path, pathOf(second)][rotten];
  const damaged = fs.readFileSync(victim);
  damaged[damaged.length >> 1] ^= 1;
  fs.writeFileSync(victim, damaged);
  expect(await recoveredFiles(grid, kit)).toEqual(original);
});
