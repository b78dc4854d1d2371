import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fromWindowsPattern } from '../../src/backup/scan/pattern-lists.js';
import { isAboveDrives, slashedFormOf, verbatimFormOf, windowsFormOf } from '../../src/base/windows-path.js';

const { raw } = String;

test.for([
  [raw`C:\Users\ann`, '/C/Users/ann'],
  ['c:/Users//ann/', '/C/Users/ann'],
  ['D:\\', '/D'],
  ['D:', '/D'],
  [raw`\\nas\photos\2020`, '/UNC/nas/photos/2020'],
  ['//nas/photos', '/UNC/nas/photos'],
  [raw`\\?\C:\long`, '/C/long'],
  [raw`\\?\UNC\nas\photos`, '/UNC/nas/photos'],
  ...['C:notes', raw`\Users`, raw`\\nas`, raw`\\.\pipe\x`, raw`a\b`, '/C/Users', ''].map((text) => [text, undefined]),
])('%s is %s inside dibs', ([written, slashed]) => {
  expect(slashedFormOf(written)).toBe(slashed);
});

test('system calls get the verbatim form, and tops with their backslash', () => {
  expect(['/C/a/con', '/C/a/', '/C', '/C/', '/UNC/nas/photos', '/UNC/nas/photos/x.'].map(verbatimFormOf)).toEqual([
    raw`\\?\C:\a\con`,
    raw`\\?\C:\a`,
    'C:\\',
    'C:\\',
    '\\\\nas\\photos\\',
    raw`\\?\UNC\nas\photos\x.`,
  ]);
  expect(['/', '/UNC', '/UNC/nas', '/UNC/nas/', '/C', '/UNC/nas/x'].map(isAboveDrives)).toEqual([
    ...[true, true, true, true],
    ...[false, false],
  ]);
});

test('no name leads to another folder or to a stream, and no path of another system to a drive', () => {
  for (const path of [raw`/C/to/..\..\Windows`, '/C/to/file:stream', '/etc/passwd', '/', 'relative'])
    expect(verbatimFormOf(path)).toContain('|');
  const names = fc.array(fc.string({ unit: fc.constantFrom(...'aC.:\\ ?é'), minLength: 1 }), { minLength: 1 });
  const property = fc.property(fc.constantFrom('/C', '/UNC/nas/share'), names, (top, below) => {
    const path = [top, ...below].join('/');
    const steps = (text) => text.split('\\').length;
    expect(steps(verbatimFormOf(path)) - steps(verbatimFormOf(`${top}/x`))).toBe(below.length - 1);
    if (!path.includes('\\')) expect(slashedFormOf(windowsFormOf(path))).toBe(path);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('any text is read as a path or as none', () => {
  const property = fc.property(fc.string({ unit: fc.constantFrom(...'\\/?.:cUNC \n') }), (text) => {
    expect(slashedFormOf(text) ?? '/C').toMatch(/^\/([A-Z]|UNC\/[^/]+\/[^/]+)(\/[^\\/]+)*$/);
  });
  fc.assert(property, { seed: 2, numRuns: 5000 });
});

test.for([
  [raw`build\cache`, 'build/cache'],
  [raw`logs\*.tmp`, 'logs/*.tmp'],
  [raw`!c:\Users\ann\keep`, '!/C/Users/ann/keep'],
  [raw`\\nas\photos\raw`, '/UNC/nas/photos/raw'],
  [raw`~\AppData`, '~/AppData'],
  [raw`\#notes\[1\]`, raw`\#notes\[1\]`],
  ...['/C/done/', raw`*\?*`, raw`\*`, raw`My\ Documents`].map((same) => [same, same]),
])('on Windows the pattern %s is %s', ([written, read]) => {
  expect(fromWindowsPattern(written)).toBe(read);
});
