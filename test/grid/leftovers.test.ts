import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { filesBelow, hashTree, noise, shardsBelow } from '../support/scratch.js';
import { backedUp, KEEP_ONE, packsOf, recoveredFiles, repairRound, switchOff, switchOn } from '../support/upkeep.js';

test('a snapshot is published although a prune dropped packs that waited in the outbox with it', async () => {
  const { grid, owner, holders } = await backedUp(2, { owner: { settings: KEEP_ONE } });
  await switchOff(owner, ...holders);
  owner.write({ 'photo.raw': noise(9000, 'first') });
  await owner.call('backup');
  const latest = hashTree(owner.write({ 'photo.raw': noise(9000, 'second') }));
  await owner.call('backup');
  await owner.call('prune');
  await switchOn(owner, ...holders);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected' });
  expect(await recoveredFiles(grid, await owner.kit())).toEqual(latest);
});

test('shards that were fetched while too few holders answered go once all are back', async () => {
  const { owner, holders } = await backedUp(4);
  await switchOff(owner, ...holders.slice(1));
  await owner.restore();
  expect(filesBelow(owner.paths.inbox)).not.toEqual([]);
  await switchOn(owner, ...holders.slice(1));
  await repairRound(owner);
  expect(filesBelow(owner.paths.inbox)).toEqual([]);
});

test('when two holders have the same shard, one of them takes the shard that is missing', async () => {
  const { owner, holders } = await backedUp(4);
  const [{ layout }] = await packsOf(owner, 'data');
  const shardsAt = ({ paths }) => shardsBelow(paths.held).filter((path) => basename(path).startsWith(layout));
  const [[kept], [replaced]] = holders.map(shardsAt);
  fs.copyFileSync(kept, join(dirname(replaced), basename(kept)));
  fs.rmSync(replaced);
  expect(await owner.call('audit')).toMatchObject({ protection: 'degraded', canLose: 1 });
  expect(await owner.call('repair')).toMatchObject({ protection: 'protected', canLose: 2 });
  expect(holders.map((holder) => shardsAt(holder).length)).toEqual([1, 1, 1, 1]);
});
