import { homedir } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { SelectionRules } from '../../../src/backup/scan/selection.js';
import { ownerWithSource } from '../../support/backups.js';
import { mount, shell, withoutRoot } from '../../support/file-kinds.js';
import { writeTree } from '../../support/scratch.js';
import { needRoot, needTools } from '../../support/tools.js';

const filesNamed = (names) => Object.fromEntries(names.split(' ').map((name) => [name, name]));

test('.dibsignore files leave out what git would', async (context) => {
  needTools(context, 'git');
  const { grid, source, backUp, stored } = await ownerWithSource({
    ...filesNamed('a.log keep.log A.LOG top sub/top build/x sub/build docs/a/b/c.tmp docs/c.tmp c.tmp #hash !bang'),
    ...filesNamed(
      'sub/b.log sub/deep/c.log sub/local local sub/out/x sub/out/y.tmp out/x out/keep.log x1 xa ... b/[x]/z',
    ),
    '.dibsignore': '# note\n*.log\n!keep.log\n/top\nbuild/\ndocs/**/*.tmp\n\\#hash\n\\!bang\nout\nx[0-9]\n\\[x]\n',
    'sub/.dibsignore': '!b.log\nlocal  \n!out/\n*.tmp\n',
    'b/.dibsignore': '!*/\n',
  });
  await backUp();
  const git = `git --git-dir=${grid.newFolder()} --work-tree=.`;
  const kept = shell(source, `${git} init -q; ${git} ls-files -zo --exclude-per-directory=.dibsignore`);
  expect((await stored()).sort()).toEqual(kept.split('\0').slice(0, -1).sort());
});

const LIST = '*.log\ncafé\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');

test('a list means the same however an editor saved it', async () => {
  const saved = {
    clean: LIST,
    blank: `\n${LIST.replace('\n', '\n \n\n')}`,
    bom: `\uFEFF${LIST}`,
    crlf: LIST.replaceAll('\n', '\r\n'),
    unended: LIST.trim(),
    latin1: Buffer.from(LIST, 'latin1'),
    utf16: utf16(`\uFEFF${LIST.replaceAll('\n', '\r\n')}`),
    utf16be: utf16(`\uFEFF${LIST}`).swap16(),
    utf16bare: utf16(LIST),
  };
  const { source, backUp, stored } = await ownerWithSource();
  for (const [form, list] of Object.entries(saved))
    writeTree(join(source, form), { ...filesNamed('a.log café kept'), '.dibsignore': list });
  await backUp();
  const forms = Object.keys(saved).sort();
  expect(await stored()).toEqual(forms.flatMap((form) => [`${form}/.dibsignore`, `${form}/kept`]));
});

test('patterns from the config and the command add up, and a .dibsignore overrides them', async () => {
  const { owner, backUp, stored } = await ownerWithSource({
    ...filesNamed('a.o a.iso a.c sub/b.o'),
    'sub/.dibsignore': '!*.o',
  });
  await owner.set({ exclude: ['*.o'] });
  expect(await backUp({ selection: { exclude: ['*.iso'] } })).toMatchObject({ excluded: 2 });
  expect(await stored()).toEqual(['a.c', 'sub/.dibsignore', 'sub/b.o']);
});

test.for([
  ['/cache', true],
  ['./cache', true],
  ['/home/me/cache', true],
  ['/home/*/cache', true],
  ['/home/**/cache', true],
  ['/home/you/cache', false],
  ['/home/me', false],
  ['/home/*', false],
])('below the source /home/me, %s matches the cache at its top: %s', ([pattern, matches]) => {
  const rules = SelectionRules.forSource({ exclude: [pattern as string] }, '/home/me');
  expect(!!rules.exclusionOf('/home/me/cache', undefined)).toBe(matches);
  expect(rules.exclusionOf('/home/me/other', undefined)).toBeUndefined();
});

test('~ is the home folder', () => {
  const rules = SelectionRules.forSource({ exclude: ['~/cache'] }, homedir());
  expect(rules.exclusionOf(join(homedir(), 'cache'), undefined)).toMatchObject({ by: 'pattern' });
});

test('an absolute pattern reaches through a link in the watched folder', async () => {
  const { owner, source } = await ownerWithSource(filesNamed('cache/x sub/cache/y'));
  shell(owner.paths.watched, `ln -s ${source} docs`);
  await owner.call('backup', { selection: { exclude: [`${source}/cache`] } });
  const files = (await owner.list('ls')).filter(({ type }) => type === 'file');
  expect(files.map(({ path }) => path)).toEqual(['autoBackup/docs/sub/cache/y']);
});

test('CACHEDIR.TAG counts only with its signature, and the size limit is inclusive', async () => {
  const { backUp, stored } = await ownerWithSource({
    'cache/CACHEDIR.TAG': 'Signature: 8a477f597d28d172789f06886806bc55\n',
    'fake/CACHEDIR.TAG': 'no',
    fits: 'x'.repeat(100),
    over: 'x'.repeat(101),
  });
  await backUp({ selection: { maxFileBytes: 100 } });
  expect(await stored()).toEqual(['cache/CACHEDIR.TAG', 'fake/CACHEDIR.TAG', 'fits']);
  await backUp({ selection: { excludeCaches: false } });
  expect(await stored()).toEqual(['cache/CACHEDIR.TAG', 'fake/CACHEDIR.TAG', 'fits', 'over']);
});

test('staying on one file system keeps the mount point, and never looks inside', async (context) => {
  needRoot(context);
  const { grid, owner, source, backUp } = await ownerWithSource({ here: 'x' });
  mount(context, join(source, 'other'), 'tmpfs', 'mode=0');
  writeTree(source, { 'other/there': 'x' });
  const result = await withoutRoot(grid.folder, () => backUp({ selection: { oneFileSystem: true } }));
  expect(result).toMatchObject({ files: 1, excluded: 1, problems: [] });
  expect(await owner.list('ls', { path: source })).toMatchObject([{ type: 'file' }, { type: 'folder' }]);
});

test("dibs's own state and the part files of a restore are never backed up", async () => {
  const { owner, source, backUp, stored } = await ownerWithSource(filesNamed('.dibs-part-0123456789abcdef file'));
  await backUp();
  expect(await stored()).toEqual(['file']);
  await owner.call('backup', { paths: [join(source, '..')] });
  const paths = (await owner.list('ls')).map(({ path }) => path);
  expect(paths).toContain(join(source, 'file'));
  expect(paths).not.toContain(owner.paths.top);
});
