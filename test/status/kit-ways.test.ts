import { expect, test } from 'vitest';
import { backedUp, memberOf, saveKit } from '../support/upkeep.js';

test("a peer's earlier address, which is all that the kit has, counts only once it has answered there", async () => {
  const { owner, holders } = await backedUp(1);
  await saveKit(owner);
  const isKitAtFault = async () => (await owner.call('status')).verdict.level === 'unsafe';
  expect(await isKitAtFault()).toBe(false);

  const { id, record } = memberOf(owner, holders[0]);
  const [inKit] = owner.node.contracts.value.peers[0].addresses;
  await owner.node.contracts.update(({ peers }) => void peers[0].addresses.unshift('127.0.0.1:8000'));
  expect(record.deadAddresses).toEqual([]);
  expect(await isKitAtFault()).toBe(true);
  await owner.node.grid.maintenance.noteAddresses(id, { deadAddresses: [], liveAddresses: [inKit] });
  expect(await isKitAtFault()).toBe(false);
});
