import fc from 'fast-check';
import { expect, test } from 'vitest';
import { IdTable, NO_ROW } from '../../src/base/id-table.js';

/** Few first words, so that many ids share a bucket. */
const ids = fc.tuple(fc.nat(5), fc.nat(40)).map((words) => words.map((word) => `${word}`.padStart(8, '0')).join(''));

test('it agrees with a Map through any additions and removals, and a row stays with its id', () => {
  const property = fc.property(fc.array(ids, { maxLength: 400, size: 'max' }), (toggled) => {
    const [table, rows] = [new IdTable(8), new Map()];
    for (const id of toggled) {
      expect(table.rowOf(id)).toBe(rows.get(id) ?? NO_ROW);
      if (rows.has(id)) table.remove(rows.get(id));
      if (!rows.delete(id)) rows.set(id, table.add(id));
    }
    expect(new Map(table.rows().map((row) => [table.idAt(row), row]))).toEqual(rows);
    expect(table.size).toBe(rows.size);
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test('text that is no id is never found, even if it starts like one, and cannot be added', () => {
  const table = new IdTable(4);
  table.add('0123abcd');
  for (const text of ['0123abc', '0123abcd00', '0123abzz', '']) {
    expect(table.rowOf(text)).toBe(NO_ROW);
    expect(() => table.add(text)).toThrow('is not an id');
  }
});
