import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatDate, parseDate } from '../../src/base/dates.js';
import { jsonPath, textOf } from '../../src/base/raw-path.js';
import { decodeText, printable } from '../../src/base/text.js';
import { formatSize, parseDuration, parseSize } from '../../src/base/units.js';
import { SAVED_FORMS } from '../support/saved-forms.js';

test.for(Object.entries(SAVED_FORMS))('text saved as %s reads as the original', ([, save]) => {
  expect(decodeText(save('naïve = "é"\nsecond\n'))).toBe('naïve = "é"\nsecond\n');
});

test('nothing that a terminal acts on gets through', () => {
  expect(printable('a\x1b[2J\n\x9b\u202eé')).toBe('a\\x1b[2J\\x0a\\x9b\\u202eé');
});

test('any name is lossless in JSON', () => {
  const property = fc.property(fc.uint8Array({ maxLength: 12 }), (array) => {
    const bytes = Buffer.from(array);
    const { path, pathBase64 } = JSON.parse(JSON.stringify(jsonPath(bytes.toString('latin1'))));
    expect(pathBase64 === undefined).toBe(isUtf8(bytes));
    expect(pathBase64 === undefined ? Buffer.from(path) : Buffer.from(pathBase64, 'base64')).toEqual(bytes);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
  expect(textOf('caf\xc3\xa9 \xff')).toBe('café \\xff');
});

test('sizes', () => {
  expect(['500MB', '1.5 GiB', '2t', ' 3 kb ', '17'].map(parseSize)).toEqual([5e8, 1.5 * 2 ** 30, 2e12, 3000, 17]);
  for (const wrong of ['', '-1GB', '1 GB extra', 'MB', '1e3', '99999999PB'])
    expect(() => parseSize(wrong)).toThrow(/not a size/);
  expect([0, 999, 1000, 999_999, 1_310_000_000].map(formatSize)).toEqual(['0 B', '999 B', '1 kB', '1 MB', '1.31 GB']);
});

test('durations', () => {
  expect(['90s', '36H', '2 weeks', '1h30m', '0'].map(parseDuration)).toEqual([
    90e3,
    36 * 3600e3,
    14 * 86_400e3,
    5400e3,
    0,
  ]);
  for (const wrong of ['', '5', '-5s', 'soon', '5 parsecs'])
    expect(() => parseDuration(wrong)).toThrow(/not a duration/);
});

test('a date means the end of what was typed, in local time', () => {
  const now = new Date(2026, 2, 10, 12).getTime();
  const read = (text) => formatDate(parseDate(text, now));
  expect(read('2026-03-01')).toBe('2026-03-01 23:59:59');
  expect(read('2026-03-01 14:00')).toBe('2026-03-01 14:00:59');
  expect(read(' Yesterday')).toBe('2026-03-09 23:59:59');
  expect(parseDate('3d ago', now)).toBe(now - 3 * 86_400e3);
  expect(parseDate('2026-03-01T14:00:00.250Z', now)).toBe(Date.UTC(2026, 2, 1, 14, 0, 0, 250));
  for (const wrong of ['2026-02-30', '2026-03-01 25:00', 'soon'])
    expect(() => parseDate(wrong, now)).toThrow(/not a date/);
});
