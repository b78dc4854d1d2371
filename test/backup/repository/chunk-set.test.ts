import { hash } from 'node:crypto';
import { expect, test } from 'vitest';
import { encodeRef } from '../../../src/backup/format/content.js';
import { ChunkTable } from '../../../src/backup/format/pack-format.js';
import { ChunkSet } from '../../../src/backup/repository/chunk-set.js';

const idOf = (number) => hash('sha256', String(number));

function find(wanted, id) {
  let outcome = 'unwanted';
  wanted.findAll(new ChunkTable(ChunkTable.row(id, 1)), (_, isAgain) => (outcome = isAgain ? 'again' : 'first time'));
  return outcome;
}

test('it keeps far more chunks than were expected, and knows when each has been found', () => {
  const wanted = new ChunkSet(10);
  const ids = Array.from({ length: 2000 }, (_, number) => idOf(number));
  wanted.addRefs(Buffer.concat([encodeRef({ length: 5 }), ...ids.map((id) => encodeRef({ id, length: 1 }))]));
  expect(find(wanted, idOf('other'))).toBe('unwanted');
  expect(new Set(ids.slice(1).map((id) => find(wanted, id)))).toEqual(new Set(['first time']));
  expect([wanted.areAllFound, wanted.wasFound(ids[0])]).toEqual([false, false]);
  expect([find(wanted, ids[0]), find(wanted, ids[0]), wanted.areAllFound]).toEqual(['first time', 'again', true]);
  wanted.forgetFinds();
  expect([wanted.areAllFound, find(wanted, ids[0])]).toEqual([false, 'first time']);
});

test('an id that starts with zeros is no hole, and one that starts like a wanted one is never unwanted', () => {
  const wanted = new ChunkSet(10);
  wanted.addRefs(encodeRef({ id: '1'.padStart(64, '0'), length: 1 }));
  expect(find(wanted, '2'.padStart(64, '0'))).toBe('first time');
  expect(find(wanted, '1'.padStart(64, '0'))).toBe('again');
});

test('it has all of a row of references only if a table has brought each, and holes need none', () => {
  const stored = new ChunkSet(2);
  stored.addTable(new ChunkTable(Buffer.concat([1, 2].map((number) => ChunkTable.row(idOf(number), 1)))));
  const refsTo = (...numbers) =>
    Buffer.concat(numbers.map((number) => encodeRef({ id: number && idOf(number), length: 1 })));
  expect([stored.hasAll(refsTo(1, undefined, 2)), stored.hasAll(refsTo(1, 3, 2))]).toEqual([true, false]);
});
