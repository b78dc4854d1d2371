import * as fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { printable } from '../../../src/base/text.js';
import { ownerWithSource, tarOf } from '../../support/backups.js';
import { shell } from '../../support/file-kinds.js';
import { recordingCall } from '../../support/grid.js';
import { hashTree, writeTree } from '../../support/scratch.js';

const named = (...names) => Object.fromEntries(names.map((name) => [name, name]));

async function contentOf(owner, params) {
  const call = recordingCall();
  await owner.call('cat', params, call);
  return String(Buffer.concat(call.written));
}

/** The paths, from the source, that a restore of the pattern would write. */
async function chosenBy({ restore, source }, pattern, cwd = undefined) {
  const { wouldRestore, copy } = await restore({ patterns: [pattern], dryRun: true, cwd }).catch((error) => {
    if (!/Nothing in the snapshot matches/.test(error.message)) throw error;
    return { wouldRestore: [], copy: source };
  });
  return wouldRestore.map(({ path }) => path.slice(copy.length + 1)).sort();
}

test('a path that exists as it is typed is never a pattern', async () => {
  const names = [
    'scan (2).pdf',
    'scan 2.pdf',
    'a[1]',
    'a1',
    'b*',
    'bb',
    'c?/d',
    'cc/d',
    '{e,f}',
    'e',
    'g\\h',
    'gh',
    '!i',
  ];
  const backup = await ownerWithSource(named(...names));
  await backup.backUp();
  for (const name of names) {
    expect(await chosenBy(backup, join(backup.source, name))).toEqual([name]);
    expect(await chosenBy(backup, name, backup.source)).toEqual([name]);
  }
  expect(await chosenBy(backup, 'scan (2).pdf')).toEqual(['scan (2).pdf']);
});

test('a glob chooses what it chooses in bash', async () => {
  const names = ['Photos (2020)/a.jpg', 'Photos (2020)/b.png', 'Photos 2020/c.jpg', 'a.o', 'b.o', '!.o', '].o', '-.o'];
  const more = ['a+b.txt', 'aab.txt', 'x|y.txt', 'x.txt', '^$.txt', '@(z).txt', '.hidden.o', 'C1.o', 'deep/er/d.jpg'];
  const backup = await ownerWithSource(named(...names, ...more));
  await backup.backUp();
  for (const glob of [
    ...['Photos (2020)/*.jpg', '*/*.jpg', '**/*.jpg', '[!a].o', '[^a].o', '[a-b].o', '[]].o', '[!]].o', '[a-].o'],
    ...['?.o', '*.o', '[[:upper:]][[:digit:]].o', 'a+b*', 'x|y*', '^$*', '@(z)*', '{a,b}.o', '*.{jpg,txt}', 'none*'],
  ]) {
    const quoted = glob.replace(/[ ()|$]/g, '\\$&');
    const script = `shopt -s dotglob nullglob globstar; for f in ${quoted}; do echo "$f"; done`;
    const inBash = shell(backup.source, script).split('\n').filter(Boolean).sort();
    expect(await chosenBy(backup, `${backup.source}/${glob}`), glob).toEqual(inBash);
  }
});

test('an empty or doubtful path is refused, and .. leads where the system goes', async () => {
  const backup = await ownerWithSource(named('a/x', 'b/x', 'b/inner/y', 'x'));
  const { owner, source, backUp, restore } = backup;
  fs.symlinkSync('b/inner', join(source, 'link'));
  await backUp();
  await expect(restore({ patterns: [''] })).rejects.toThrow(/empty/);
  await expect(owner.call('restore', { inPlace: true, patterns: ['x'], cwd: '/' })).rejects.toThrow(/could be .* or /);
  expect(await contentOf(owner, { path: 'link/../x', cwd: source })).toBe('b/x');
  expect(await chosenBy(backup, './x', join(source, 'a'))).toEqual(['a/x']);
  expect(await chosenBy(backup, '../x', join(source, 'a'))).toEqual(['x']);
});

test('a file behind a link is found by either path, also once it and the link are gone', async () => {
  const { owner, source } = await ownerWithSource({ 'tax.txt': 'tax', other: 'other' });
  const link = join(owner.paths.watched, 'Documents');
  fs.symlinkSync(source, link);
  await owner.call('backup');
  for (const isGone of [false, true]) {
    if (isGone) for (const path of [link, source]) fs.rmSync(path, { recursive: true });
    for (const path of [join(source, 'tax.txt'), join(link, 'tax.txt'), 'autoBackup/Documents/tax.txt']) {
      const entry = { path: 'autoBackup/Documents/tax.txt' };
      expect(await owner.call('history', { path })).toMatchObject([entry]);
      expect(await owner.list('ls', { path })).toMatchObject([entry]);
      expect(await owner.list('find', { pattern: path })).toMatchObject([entry]);
      expect(await contentOf(owner, { path })).toBe('tax');
      expect(Object.keys(hashTree((await owner.restore({ patterns: [path] })).files))).toEqual(['Documents/tax.txt']);
    }
    expect(await owner.restore({ patterns: [join(source, '*.txt')] })).toMatchObject({ restored: 1 });
  }
});

/** Pieces of names, as bytes in Latin-1: what a glob, an escape or a terminal would make something else of. */
const PIECES = [
  ...'aA*?[]!(){},\\ .-~$|+@#"\'\n\r\t\x1b\x7f\xff\x9b',
  ...['\\x', '\\xff', '\\x0a', '\\u202e', 'xff', '\xc2\x9b', '\xe2\x80\xae', '\xc3\xa9', 'e\xcc\x81', '**', '[a]'],
];
const oddName = fc
  .array(fc.constantFrom(...PIECES), { minLength: 1, maxLength: 3 })
  .map((pieces) => pieces.join(''))
  .filter((name) => !/^\.\.?$/.test(name));

test.for(['watched', 'paths'])('a path from ls selects that one entry in every command: %s', async (kind) => {
  const { grid, owner, source } = await ownerWithSource();
  const top = kind === 'watched' ? writeTree(owner.paths.watched, {}) : source;
  const folders = ['', 'a*/', 'ab/', '\\xff/', '\xff/'];
  const names = new Set([...PIECES.filter((each) => each !== '.'), ...fc.sample(oddName, { seed: 16, numRuns: 60 })]);
  const paths = [...names].flatMap((name, at) => [0, 1 + (at % 4)].map((each) => folders[each] + name));
  const files = paths.filter((path) => !folders.includes(`${path}/`));
  const onDisk = (path) => Buffer.concat([Buffer.from(`${top}/`), Buffer.from(path, 'latin1')]);
  for (const folder of folders.slice(1)) fs.mkdirSync(onDisk(folder));
  for (const [at, path] of files.entries()) fs.writeFileSync(onDisk(path), `file ${at}.`);
  await owner.call('backup', kind === 'watched' ? {} : { paths: [source] });

  const entries = (await owner.list('ls')).filter(({ type }) => type === 'file');
  expect(entries).toHaveLength(files.length);
  const contents = new Set();
  for (const entry of entries) {
    const path = entry.typed ?? printable(entry.path);
    const same = { path: entry.path, ...(entry.pathBase64 && { pathBase64: entry.pathBase64 }) };
    const content = await contentOf(owner, { path });
    contents.add(content);
    expect(await owner.list('ls', { path }), path).toEqual([entry]);
    expect(await owner.list('find', { pattern: path }), path).toMatchObject([same]);
    expect(await owner.call('history', { path }), path).toMatchObject([same]);
    expect((await owner.call('probeFile', { file: path })).path, path).toBe(entry.path.replace(/^\//, ''));
    const patterns = [path];
    expect(await owner.call('restore', { to: grid.newFolder(), patterns, dryRun: true }), path).toMatchObject({
      restored: 1,
    });
    expect((await tarOf(owner, { patterns })).archive.toString().match(/file \d+\./g), path).toEqual([content]);
    const file = onDisk(files[Number(/\d+/.exec(content))]);
    fs.writeFileSync(file, 'spoilt');
    const back = await owner.call('restore', { inPlace: true, replace: 'always', patterns });
    expect([back.restored, back.alreadyThere, fs.readFileSync(file, 'utf8')], path).toEqual([1, 0, content]);
  }
  expect(contents.size).toBe(files.length);
});
