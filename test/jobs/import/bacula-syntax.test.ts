import { execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { UsageError } from '../../../src/base/errors.js';
import { readBacula } from '../../../src/jobs/import/bacula-syntax.js';
import { baculaBytes, baculaSeconds } from '../../../src/jobs/import/bacula-units.js';
import { scratch, writeTree } from '../../support/scratch.js';

const read = (main, others = {}) => readBacula(join(writeTree(scratch(), { main, ...others }), 'main'));
const shapeOf = (directives) => directives.map(({ key, value, body }) => [key, body ? shapeOf(body) : value]);

test('keywords in any case and spacing, semicolons, comments, quotes and braces anywhere', async () => {
  const text = `File Set # a comment {
  {
    NAME="a \\"b\\" #;{c}\\\\"; Include = { Options {signature=MD5} ; File = /a#comment
      File = "/over
lines"}
    Exclude{}
  }
  Schedule { Run = Level=Full,
      Pool = "Big Pool" 1st sun at 2:05 }
  Messages { Mail = root@example.org = all, !skipped; Description = }`;
  expect(shapeOf(await read(text))).toEqual([
    [
      'fileset',
      [
        ['name', 'a "b" #;{c}\\'],
        [
          'include',
          [
            ['options', [['signature', 'MD5']]],
            ['file', '/a'],
            ['file', '/overlines'],
          ],
        ],
        ['exclude', []],
      ],
    ],
    ['schedule', [['run', 'Level=Full, Pool = Big Pool 1st sun at 2:05']]],
    [
      'messages',
      [
        ['mail', 'root@example.org = all, !skipped'],
        ['description', ''],
      ],
    ],
  ]);
});

test('includes stand for their text, keep their own lines, and commands among them are never run', async () => {
  const mark = join(scratch(), 'ran');
  const main = `@conf.d/job\n@|"sh -c 'touch ${mark}'"\n@"|touch ${mark}"\n@|touch ${mark}\nClient { Address = @"the host"\n}`;
  const resources = await read(main, {
    'conf.d/job': '\nJob {\n @name\n}',
    'conf.d/name': '\n\nName = x',
    'the host': '# host\nbox\n',
  });
  expect(shapeOf(resources)).toEqual([
    ['job', [['name', 'x']]],
    ['@|', ''],
    ['@|', ''],
    ['@|', ''],
    ['client', [['address', 'box']]],
  ]);
  expect(resources[0].body[0]).toMatchObject({ file: expect.stringMatching(/conf\.d\/name$/), line: 3 });
  expect(resources.at(-1).line).toBe(5);
  expect(existsSync(mark)).toBe(false);
});

const chain = (length, line) =>
  Object.fromEntries(Array.from({ length }, (_, at) => [`f${at}`, at === length - 1 ? '' : line(`f${at + 1}`)]));

test.for([
  ['Job {\n Name = x\n', {}, 'line 1: this block has no closing }'],
  ['Job {}\n}', {}, 'line 2: this } closes nothing'],
  ['Job {\n Password = "secret\n}', {}, 'line 2: a quote is never closed'],
  ['Job {\n Password secret\n}', {}, 'line 2: = or { should follow'],
  ['\nName = secret', {}, 'line 2: a resource'],
  ['\n@absent', {}, /line 2: cannot include .*no such file/],
  ['@a', { a: '\n@main' }, /a, line 2: .*main includes itself/],
  ['@f0', chain(20, (next) => `@${next}`), 'more than 16 deep'],
  ['@big\n'.repeat(9), { big: '#'.repeat(500_000) }, 'more than 4194304 bytes'],
  ['#'.repeat(5_000_000), {}, 'too large'],
  ['A {'.repeat(100_000), {}, 'nested more than 16 deep'],
] as const)('a mistake is named with its line, and quotes nothing (%#)', async ([main, others, message]) => {
  const error = await read(main, others).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(UsageError);
  expect(error.message).toMatch(message);
  expect(error.message).not.toContain('secret');
});

test('a Latin-1 byte in a comment does not change how UTF-8 paths are read', async () => {
  const text = Buffer.concat([Buffer.from('# é\n', 'latin1'), Buffer.from('Include { File = /café }')]);
  expect((await read(text))[0].body[0].value).toBe('/café');
});

test('a pipe is not included, since it may never end', async () => {
  const pipe = join(scratch(), 'pipe');
  execFileSync('mkfifo', [pipe]);
  await expect(read(`@${pipe}`)).rejects.toThrow('not a plain file');
});

test('any text in quotes comes back as it was', async () => {
  const file = join(scratch(), 'main');
  const characters = fc.constantFrom(...'"\\{}=;,#@|% aé\t');
  await fc.assert(
    fc.asyncProperty(fc.string({ unit: characters }), async (text) => {
      writeFileSync(file, `Job { Name = "${text.replace(/["\\]/g, '\\$&')}" }`);
      expect(shapeOf(await readBacula(file))).toEqual([['job', [['name', text]]]]);
    }),
    { seed: 7, numRuns: 100 },
  );
});

test('times and sizes mean what they mean to Bacula: m is months, and k is 1024', () => {
  const times = [
    '3',
    '3n',
    '3 min',
    '3 m',
    '3.5 day',
    '1 Quarter',
    '1 week 2days 10',
    '1y',
    'soon',
    '3 lightyears',
    '',
    '-1',
  ];
  expect(times.map(baculaSeconds)).toEqual([
    3,
    180,
    180,
    7_776_000,
    302_400,
    7_862_400,
    777_610,
    31_536_000,
    ...Array(4).fill(undefined),
  ]);
  expect(['5', '2k/s', '2 KB/s', '1.5m/s', '1 Mb/s', '1g', 'fast', ''].map(baculaBytes)).toEqual([
    5,
    2048,
    2000,
    1_572_864,
    1e6,
    2 ** 30,
    undefined,
    undefined,
  ]);
});
