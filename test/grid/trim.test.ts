import { expect, test } from 'vitest';
import { DAY } from '../../src/base/clock.js';
import { trim } from '../../src/grid/trim.js';
import { flipByte, shardsBelow } from '../support/scratch.js';
import { backedUp, never, packsOf, repairRound, switchOff, switchOn } from '../support/upkeep.js';

test('shards that rotted while their holders were away do not take the place of good ones', async () => {
  const { grid, owner, holders } = await backedUp(5);
  const [{ layout }] = await packsOf(owner, 'data');
  const away = holders.slice(0, 2);
  await switchOff(owner, ...away);
  expect((await owner.call('repair')).recoded).toBeGreaterThan(0);
  for (const holder of away) flipByte(shardsBelow(holder.paths.held).find((path) => path.includes(layout)));
  await switchOn(owner, ...away);
  grid.skip(40 * DAY);
  await repairRound(owner);
  await repairRound(owner);

  expect(await owner.call('audit', { all: true })).toMatchObject({ canLose: 2 });
});

test('a copy that is online does not go in favour of an offline one on a better device', async () => {
  const { grid, owner, holders } = await backedUp(4);
  await owner.call('peerAdd', { folder: grid.newFolder(), name: 'a' });
  await repairRound(owner);
  await switchOff(owner, holders[0]);
  const second = grid.newFolder();
  await owner.call('peerAdd', { folder: second, name: 'b' });
  const [{ id, layout }] = await packsOf(owner, 'data');
  const { grid: store } = owner.node;
  expect((await store.maintenance.repair({ signal: never, onDemand: true })).refilled).toBe(3);
  await store.flush(never);
  await trim(store.inventory, id, never);
  await store.flush(never);
  expect(shardsBelow(second).filter((path) => path.includes(layout))).toHaveLength(1);
});
