import { expect, onTestFinished, test } from 'vitest';
import { ChunkTable, ROW_BYTES } from '../../../src/backup/format/pack-format.js';
import { sortedPlacesOf } from '../../../src/backup/repository/sorted-places.js';
import { LIMITS } from '../../../src/base/limits.js';
import { patch } from '../../simulation/steady-process.js';
import { noise } from '../../support/scratch.js';

test.each([7, 299, 300, 1_000_000])(
  'every place of every chunk comes once, with %i sorted at a time',
  async (limit) => {
    onTestFinished(patch(LIMITS, { chunksInSort: limit }));
    const rows = { a: noise(100 * ROW_BYTES, 1), b: noise(100 * ROW_BYTES, 2), twinOfA: noise(100 * ROW_BYTES, 1) };
    rows.b.fill(0, 0, 2).fill(0xff, ROW_BYTES, ROW_BYTES + 2);
    const tableOf = (pack) => new ChunkTable(rows[pack]);
    const expected = {};
    for (const pack of Object.keys(rows))
      for (let position = 0; position < 100; position++)
        (expected[tableOf(pack).idAt(position)] ??= []).push({ pack, position });

    const found = [];
    for await (const places of sortedPlacesOf({ ids: Object.keys(rows), chunkCount: 300, tableOf }))
      found.push(...places);
    expect(Object.fromEntries(found)).toEqual(expected);
    expect(found.map(([id]) => id.slice(0, 3))).toEqual(
      Object.keys(expected)
        .map((id) => id.slice(0, 3))
        .sort(),
    );
  },
);
