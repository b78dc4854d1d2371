import { expect, test } from 'vitest';
import { DAY } from '../../src/base/clock.js';
import { flipByte, shardsBelow } from '../support/scratch.js';
import { backedUp, packsOf, repairRound, switchOff, switchOn } from '../support/upkeep.js';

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
