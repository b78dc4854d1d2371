import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ownerWithSource, tarOf, watchFetches } from '../../support/backups.js';
import { expectSameTree, FIDELITY_TOOLS, shell } from '../../support/file-kinds.js';
import { hashTree, writeTree } from '../../support/scratch.js';
import { needTools } from '../../support/tools.js';

const FILES = { 'a.txt': 'a', 'docs/b.txt': 'b', 'docs/deep/c.md': 'c', '[x].md': 'x' };
const namesIn = (folder) => Object.keys(hashTree(folder)).join(' ');

async function backedUp(files = FILES) {
  const setup = await ownerWithSource(files);
  await setup.backUp();
  return setup;
}

test('patterns choose by name, glob or folder, and one that matches nothing is reported', async () => {
  const { source, restore } = await backedUp();
  const chosen = async (...patterns) => namesIn((await restore({ patterns, cwd: source })).copy);
  expect(await chosen('*.txt')).toBe('a.txt docs/b.txt');
  expect(await chosen('deep/', 'a.txt')).toBe('a.txt docs/deep/c.md');
  expect(await chosen(`${source}/docs`)).toBe('docs/b.txt docs/deep/c.md');
  expect(await chosen(`${source}/**/c.*`)).toBe('docs/deep/c.md');
  expect(await chosen('docs/*.txt')).toBe('docs/b.txt');
  expect(await chosen('[x].md')).toBe('[x].md');
  expect(namesIn((await restore({ patterns: ['.'], cwd: join(source, 'docs/deep') })).copy)).toBe('docs/deep/c.md');
  expect(await restore({ patterns: ['a.txt', 'typo'] })).toMatchObject({ restored: 1, unmatched: ['typo'] });
  await expect(restore({ patterns: ['typo'] })).rejects.toThrow(/Nothing in the snapshot matches typo/);
});

test('each --replace mode overwrites just what it should', async () => {
  const { grid, source, restore } = await backedUp({ older: 'stored', newer: 'stored', absent: 'stored' } as never);
  const modes = { never: 'absent', always: 'absent newer older', ifnewer: 'absent older', ifolder: 'absent newer' };
  for (const [replace, expected] of Object.entries(modes)) {
    const to = grid.newFolder();
    shell(
      join(to, source),
      'printf theirs | tee older newer extra; touch -d 2001-01-01 older; touch -d 2099-01-01 newer',
    );
    const { copy, keptCount } = await restore({ to, replace });
    expect(shell(copy, 'grep -l stored * | xargs').trim()).toBe(expected);
    expect(shell(copy, 'grep -l theirs * | wc -l')).toBe(`${keptCount + 1}\n`);
  }
});

test('--replace always undoes changes that size and time do not show', async (context) => {
  needTools(context, ...FIDELITY_TOOLS);
  const { source, restore } = await backedUp();
  const { to, copy } = await restore();
  shell(copy, `printf X > a.txt; touch -r ${source}/a.txt a.txt; setfattr -n user.new -v 1 docs docs/b.txt`);
  shell(copy, 'chmod 600 docs/b.txt; setfacl -m u:12345:rw docs/deep/c.md');
  expect(await restore({ to })).toMatchObject({ keptCount: 1 });
  expect(await restore({ to, replace: 'always' })).toMatchObject({ restored: 1, alreadyThere: 3 });
  expectSameTree(source, copy);
});

test('paths are relocated, in a folder and in an archive alike', async (context) => {
  needTools(context, 'tar');
  const { owner, source, restore } = await backedUp();
  const flags = {
    stripPrefix: `${source}/`,
    addSuffix: '.old',
    regexWhere: String.raw`!^docs!papers!,/(\w)\.TXT/\1\1/i`,
  };
  const expected = '[x].md.old aa.old papers/bb.old papers/deep/c.md.old';
  expect(namesIn((await restore(flags)).to)).toBe(expected);
  const { archive: input } = await tarOf(owner, flags);
  expect(shell(source, "tar -t | grep -v '/$' | xargs", { input }).trim()).toBe(expected);
  await expect(restore({ regexWhere: 'docs' })).rejects.toThrow(/not a substitution/);
  await expect(restore({ addSuffix: '/../x' })).rejects.toThrow(/slash/);
});

test('a new target that stands for the stripped folder gets its mode and time', async (context) => {
  needTools(context, 'rsync');
  const { source, backUp, restore } = await ownerWithSource(FILES);
  fs.chmodSync(source, 0o710);
  await backUp();
  expectSameTree(source, (await restore({ stripPrefix: source })).to);
});

test('two files that are given one name are reported, even over an older file', async () => {
  const { grid, source, restore } = await backedUp();
  for (const to of [grid.newFolder(), writeTree(grid.newFolder(), { one: 'older' })]) {
    const flags = { to, stripPrefix: source, regexWhere: '!.*txt!one!', replace: 'always' };
    expect(await restore(flags)).toMatchObject({ restored: 3, failed: [{ reason: 'another file has its name' }] });
  }
});

test('a dry run lists the files, and fetches and writes nothing', async () => {
  const { owner, restore } = await backedUp();
  const fetched = watchFetches(owner);
  const { to, copy, ...report } = await restore({ dryRun: true, patterns: ['*.txt'] });
  expect(report).toMatchObject({ restored: 2, bytes: 2, packs: 1 });
  expect(report.wouldRestore).toEqual([{ path: join(copy, 'a.txt') }, { path: join(copy, 'docs/b.txt') }]);
  expect([fs.existsSync(to), fetched]).toEqual([false, []]);
});
