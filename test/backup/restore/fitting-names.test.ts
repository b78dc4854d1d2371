import fc from 'fast-check';
import { expect, test } from 'vitest';
import { NAME_RULES, NameFitter, withFittingNames } from '../../../src/backup/restore/fitting-names.js';
import { rawOf, textOf } from '../../../src/base/raw-path.js';
import { inlineWorkers } from '../../../src/base/workers.js';
import { filesOf } from '../../../src/platform/file-calls.js';
import { scratch } from '../../support/scratch.js';

function fitAll(system, paths) {
  const fitter = new NameFitter(NAME_RULES[system]);
  return paths.map((path) => fitter.fit(path).fitted);
}

test.for([
  ['what?.txt', 'what%3F.txt'],
  ['12:30 <a|b> "c"*', '12%3A30 %3Ca%7Cb%3E %22c%22%2A'],
  ['..\\..\\up', '..%5C..%5Cup'],
  ['line\nend', 'line%0Aend'],
  ['dot.', 'dot%2E'],
  ['space ', 'space%20'],
  ['con', 'co%6E'],
  ['NUL.tar.gz', 'NU%4C.tar.gz'],
  ['com1 .txt', 'co%6D1 .txt'],
  [rawOf('lpt²'), rawOf('lp%74²')],
  ['caf\xe9', 'caf%E9'],
  ...['console', 'com10', '100%', '.profile', rawOf('é😀')].map((name) => [name, name]),
])('on Windows %j is %j', ([name, fitted]) => {
  expect(fitAll('win32', [name])).toEqual([fitted]);
  expect(fitAll('linux', [name])).toEqual([name]);
});

test('names that differ only in case stay apart, and so does what is below them', () => {
  const [first, inFirst, second, inSecond] = fitAll('win32', ['Docs.d', 'Docs.d/a:', 'docs.d', 'docs.d/a:']);
  expect([first, inFirst]).toEqual(['Docs.d', 'Docs.d/a%3A']);
  expect(second).toMatch(/^docs~[0-9a-f]{8}\.d$/);
  expect(inSecond).toBe(`${second}/a%3A`);
});

test('a name from Windows that is too long for Linux is cut between characters, and keeps its extension', () => {
  const names = ['1', '2'].map((end) => rawOf(`${'語'.repeat(200)}${end}.docx`));
  const fitted = fitAll('linux', [...names, `${names[1]}/inner`]);
  for (const name of fitted.slice(0, 2)) expect(textOf(name)).toMatch(/^語{80}~[0-9a-f]{8}\.docx$/);
  expect(fitted[0]).not.toBe(fitted[1]);
  expect(fitted[2]).toBe(`${fitted[1]}/inner`);
  expect(fitAll('win32', names)).toEqual(names);
});

test('on Windows, every name of a folder gets one of its own that is allowed, and the same each time', () => {
  const parts = fc.constantFrom(
    'a',
    'A',
    ':',
    '%3A',
    '%3a',
    '.',
    ' ',
    'con',
    '\xff',
    '%FF',
    rawOf('É'),
    rawOf('é'),
    '?'.repeat(90),
  );
  const names = fc.uniqueArray(fc.string({ unit: parts, minLength: 1, maxLength: 3 }), { maxLength: 40, size: 'max' });
  const property = fc.property(names, (given) => {
    const fitted = fitAll('win32', given.sort()).map(textOf);
    expect(new Set(fitted.map((name) => name.toUpperCase())).size).toBe(given.length);
    for (const name of fitted) expect(name).toMatch(/^(?!con *(\.|$))[^:?\\]{0,254}[^:?\\. ]$/i);
    expect(fitAll('win32', given).map(textOf)).toEqual(fitted);
  });
  fc.assert(property, { seed: 3, numRuns: 300 });
});

test('on Linux a long name is cut only if the disk refuses it', async () => {
  const [top, name, files] = [scratch(), rawOf('語'.repeat(90)), filesOf(inlineWorkers)];
  const layout = { top, place: (to) => ({ to }) };
  const placeWith = (asked) => withFittingNames(layout, asked, () => undefined).place(`new/${name}`);
  expect((await placeWith(files)).to).toMatch(/^new\/.{240,246}~[0-9a-f]{8}$/s);
  expect(await placeWith({ isTooLong: async () => false })).toEqual({ to: `new/${name}` });
  expect(await files.isTooLong(`${top}/new`, 'short')).toBe(false);
});
