import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { packIdOf } from '../../src/crypto/hashes.js';
import { gridOf } from '../support/grid.js';
import { leave } from '../support/holder-faults.js';
import { hashTree, noise, shardsBelow } from '../support/scratch.js';

const NARROW = { owner: { settings: { data_pieces: 1, redundant_pieces: 1 } } };

test('with more holders than shards all fill in proportion to their room, and none has a pack twice', async () => {
  const { grid, owner, holders: small } = await gridOf(4, { ...NARROW, holders: { bytes: 1e8 } });
  const large = await grid.addHolders(owner, 2, { bytes: 3e8 });
  const { node } = owner;
  await node.prepareToWrite({ signal: node.closing });
  for (let count = 0; count < 100; count++) {
    const sealed = noise(1000, count);
    await node.grid.put(packIdOf(sealed), 'data', sealed, { signal: node.closing });
  }
  await node.grid.flush(node.closing);
  const layoutsAt = ({ paths }) => shardsBelow(paths.held).map((path) => basename(path).slice(0, 32));
  const all = [...small, ...large].map(layoutsAt);
  expect(all.flat()).toHaveLength(300);
  for (const layouts of all) expect(new Set(layouts).size).toBe(layouts.length);
  // Each expects 30 or 90 of the 100 packs; the bounds are over five standard deviations away.
  for (const { length } of small.map(layoutsAt)) expect(Math.abs(length - 30)).toBeLessThan(26);
  for (const { length } of large.map(layoutsAt)) expect(length).toBeGreaterThan(68);
});

test('with holders to spare, an absent one is passed over and nothing waits', async () => {
  const { owner, holders } = await gridOf(5, NARROW);
  await leave(owner, holders.slice(0, 2));
  const original = hashTree(owner.write({ file: noise(100_000) }));
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected', canLose: 2, waitingShards: 0 });
  await leave(owner, holders.slice(2, 4));
  expect(hashTree((await owner.restore()).files)).toEqual(original);
});
