import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { ShardMap } from '../../src/grid/shard-map.js';

const sha256 = (text) => createHash('sha256').update(text).digest('hex');
const digestOfList = (names) => sha256(names.toSorted().join('\n'));
const expectedDigest = (map, holder) => map.expectedDigest(holder);
const emptyMap = () => ShardMap.load({ entries: () => [] });
const addLayout = (map, number) =>
  map.add({ id: sha256(`${number}`).slice(0, 32), pack: sha256(`${number}`), packBytes: 1, k: 8, m: 4 });

test('the digest is that of the sorted list, over thousands of layouts and with two shards of one', async () => {
  const map = await emptyMap();
  const lists = { all: [], twice: [], seldom: [], none: [] };
  for (let number = 0; number < 3000; number++) {
    const placement = addLayout(map, number);
    const copies = [['all', number % 12], ['twice', 2], ['twice', 10], ...(number === 7 ? [['seldom', 1]] : [])];
    for (const [holder, index] of copies) {
      map.setCopy(placement, holder, index, 'live');
      lists[holder].push(`${placement.id}.${index}`);
    }
  }
  for (const [holder, names] of Object.entries(lists)) expect(expectedDigest(map, holder)).toBe(digestOfList(names));
});

test('it follows each change, and a deleted shard asks for the whole list of its holder alone', async () => {
  const map = await emptyMap();
  const placement = addLayout(map, 1);
  expect(expectedDigest(map, 'a')).toBe(digestOfList([]));
  map.setCopy(placement, 'a', 0, 'live');
  map.setCopy(placement, 'b', 1, 'live');
  expect(expectedDigest(map, 'a')).toBe(digestOfList([`${placement.id}.0`]));
  map.setCopy(placement, 'a', 0, 'deleted');
  expect(expectedDigest(map, 'a')).toBeUndefined();
  expect(expectedDigest(map, 'b')).toBe(digestOfList([`${placement.id}.1`]));
  map.forget(placement);
  expect(expectedDigest(map, 'b')).toBe(digestOfList([]));
});
