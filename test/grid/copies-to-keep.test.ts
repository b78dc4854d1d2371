import { expect, test } from 'vitest';
import { copiesToKeep } from '../../src/grid/copies-to-keep.js';

/** A layout of 2 + 3 whose shard 1 is both in a second folder on one disk, and at `eve`. Returns who keeps a copy. */
function keepers({ without, sites = {} }) {
  const indexes = { ann: 2, bob: 3, cat: 4, disk1: 0, disk2: 1, eve: 1 };
  const copies = Object.entries(indexes).map(([holder, index]) => ({ holder, index, state: 'live' }));
  const get = (id) => ({ id, device: id.replace(/\d/, ''), site: sites[id] ?? id.replace(/\d/, '') });
  const roster = { get, stays: () => true, staying: Object.keys(indexes).map(get) };
  const preferred = copies.filter(({ holder }) => holder !== without);
  return copiesToKeep(roster, { k: 2, m: 3, copies }, preferred).map(({ holder }) => holder);
}

test.each(['eve', 'disk2'])(
  'the spare copy is the one on the disk with two shards, also if %s seemed spare',
  (without) => {
    expect(keepers({ without })).toEqual(['ann', 'bob', 'cat', 'disk1', 'eve']);
  },
);

test('no copy goes that a fire would make the last one', () => {
  const sites = { ann: 'here', bob: 'here', cat: 'here', eve: 'here' };
  expect(keepers({ without: 'eve', sites })).toContain('disk2');
  expect(keepers({ without: 'disk2', sites })).toContain('disk2');
});
