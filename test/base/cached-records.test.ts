import fc from 'fast-check';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { decodeCached } from '../../src/base/cached-records.js';
import { FormatError } from '../../src/base/errors.js';
import { decodeRecord, encodeCbor, encodeRecord, NewerFormat } from '../../src/base/records.js';

const anything = z.unknown();
const names = fc.stringMatching(/^[a-z]{2,30}$/);
const { value: values } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.maxSafeInteger(),
    fc.nat(70_000),
    fc.double({ noNaN: true }),
    fc.constantFrom(true, false, null),
    fc.string({ maxLength: 300, size: 'max' }),
    fc.uint8Array({ maxLength: 300, size: 'max' }),
    fc.array(tie('value')),
    fc.dictionary(names, tie('value')),
  ),
}));
const records = fc.dictionary(names, values).map(encodeRecord);

test('it reads what the full decoder reads', () => {
  const property = fc.property(records, (bytes) => {
    expect(encodeCbor(decodeCached(anything, bytes))).toEqual(encodeCbor(decodeRecord(anything, bytes, 'It')));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a record that is cut short, or goes on, is damaged, and any other change ends in a value or a plain error', () => {
  const property = fc.property(records, fc.nat(), fc.nat(255), (bytes, place, byte) => {
    expect(() => decodeCached(anything, bytes.subarray(0, place % bytes.length))).toThrow(FormatError);
    expect(() => decodeCached(anything, Buffer.concat([bytes, Buffer.of(byte)]))).toThrow(FormatError);
    bytes[place % bytes.length] = byte;
    try {
      decodeCached(anything, bytes);
    } catch (error) {
      expect(error).toBeInstanceOf(FormatError);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test('a record from a later dibs is told from a damaged one', () => {
  expect(() => decodeCached(anything, encodeCbor({ v: 2 }))).toThrow(NewerFormat);
});
