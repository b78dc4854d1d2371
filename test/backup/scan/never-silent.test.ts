// What the user named is stored, or reported. What is left out as documented, and may surprise, gets a notice.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { decodePatterns, doubtAbout, patternsIn } from '../../../src/backup/scan/pattern-lists.js';
import { afterTask, ownerWithSource } from '../../support/backups.js';
import { mount, shell, withoutRoot } from '../../support/file-kinds.js';
import { recordingCall } from '../../support/grid.js';
import { addJobs } from '../../support/jobs.js';
import { SAVED_FORMS } from '../../support/saved-forms.js';
import { scratch, writeTree } from '../../support/scratch.js';
import { needRoot, needTools } from '../../support/tools.js';
import { attentionOf } from '../../support/upkeep.js';

async function endingOf(owner, params) {
  let ending;
  await owner.call('backup', params, recordingCall({ ended: (how) => (ending = how) }));
  return ending;
}

const TAG = 'Signature: 8a477f597d28d172789f06886806bc55';

test.for([
  ['a pattern', {}, { exclude: ['scratch'] }],
  ['a .dibsignore', { '.dibsignore': 'scratch\n.dibsignore' }, {}],
  ['a CACHEDIR.TAG', { 'scratch/CACHEDIR.TAG': TAG }, { exclude: ['CACHEDIR.TAG'] }],
  ['a size limit', {}, { maxFileBytes: 1 }],
])('a path that is named is stored, though %s leaves it out of the source around it', async ([, more, selection]) => {
  const { source, backUp, stored } = await ownerWithSource({
    a: 'a',
    'scratch/junk': 'junk',
    'scratch/thesis': 'thesis',
    ...more,
  });
  const result = await backUp({ paths: [source, join(source, 'scratch/thesis')], selection });
  expect(result.problems).toEqual([]);
  expect((await stored()).filter((path) => !path.endsWith('.TAG'))).toEqual(['a', 'scratch/thesis']);
});

test('folders that a service has made again in place of an unmounted disk do not pass for the source', async () => {
  const { owner, source, backUp, stored } = await ownerWithSource({ 'data/db': 'rows' });
  await backUp();
  shell(source, 'rm -r data; mkdir -p data/logs');
  expect(await backUp()).toMatchObject({ problems: [{ path: source, outcome: 'kept' }] });
  expect(await endingOf(owner, { paths: [source] })).toBe('partial');
  expect(await stored()).toEqual(['data/db']);
});

test('nor do they with a file in them, if the source lay on a disk of its own', async (context) => {
  needRoot(context);
  const { owner, source } = await ownerWithSource();
  const unmount = mount(context, join(source, 'disk'), 'tmpfs');
  const paths = [writeTree(join(source, 'disk/app'), { 'data/db': 'rows' })];
  await owner.call('backup', { paths });
  unmount();
  writeTree(paths[0], { 'data/db': '' });
  expect(await owner.call('backup', { paths })).toMatchObject({
    bytes: 4,
    problems: [{ outcome: 'kept', reason: expect.stringContaining('no longer mounted') }],
  });
});

test.for([
  ['is renamed', 'mv z y', 'y/late'],
  ['is moved into one that has been read', 'mv z a/z', 'a/z/late'],
])('a folder that %s while an earlier file is being read is stored', async ([, script, path]) => {
  const { owner, source, backUp, stored } = await ownerWithSource({ 'a/early': 'e', 'z/late': 'l' });
  afterTask(owner, 'scanFolders', () => shell(source, `if [ -e z ]; then ${script}; fi`));
  expect(await backUp()).toMatchObject({ files: 2, problems: [] });
  expect(await stored()).toEqual(['a/early', path]);
});

test('a pipe or a device is not taken for an empty file', async () => {
  const { owner, source, backUp } = await ownerWithSource({ file: 'x' });
  shell(source, 'mkfifo pipe');
  for (const path of ['/dev/stdin', '/dev/fd/63', '/dev/null', join(source, 'pipe')])
    await expect(backUp({ paths: [path] }), path).rejects.toThrow(/--stdin/);
  expect(await owner.call('snapshots')).toEqual([]);
  expect(await backUp({ paths: [source, join(source, 'pipe')] })).toMatchObject({
    problems: [{ reason: expect.stringContaining('--stdin') }],
  });
});

test('patterns that leave out every file keep the last good version, unless that is allowed', async () => {
  const { owner, source, backUp, stored } = await ownerWithSource({ a: 'a', 'b/c': 'c' });
  const all = { paths: [source], selection: { exclude: ['*'] } };
  expect(await endingOf(owner, all)).toBe('partial');
  await backUp();
  expect(await endingOf(owner, all)).toBe('partial');
  expect(await stored()).toEqual(['a', 'b/c']);
  expect(await backUp({ ...all, allowEmpty: true })).toMatchObject({ problems: [] });
  expect(await stored()).toEqual([]);
});

test('a list for a whole system keeps its meaning, and each such pattern is named with what it took', async () => {
  const files = { 'dev/code': 'c', 'media/film': 'f', 'build/out': 'o', notes: 'n' };
  const { owner, source, backUp, stored } = await ownerWithSource(files);
  const { notices } = await backUp({ selection: { exclude: ['/dev\n/media\n/tmp\n/build'] } });
  expect(await stored()).toEqual(['notes']);
  expect(notices).toEqual(
    ['/dev', '/media'].map((name) => expect.stringMatching(RegExp(`pattern ${name} .* left out ${source}${name}\\b`))),
  );
  expect((await backUp({ selection: { exclude: ['./dev\n./media'] } })).notices).toEqual([]);
  expect(await attentionOf(owner)).not.toContain('notice');
});

test.for([
  '$HOME/x',
  '${XDG_CACHE_HOME}/x',
  '%APPDATA%',
  'sh:**/x',
  're:^/x',
  '- /x',
  'e:\\.o$',
  '*.{o,a}',
  'C:\\Temp',
  '"a b"',
])('the pattern %s of another tool is named as not understood', (pattern) => {
  expect(doubtAbout(pattern)).toContain(pattern);
});

test('such a pattern is named wherever it stands, and ordinary ones are not', async () => {
  const { backUp } = await ownerWithSource({ a: 'a', 'b/.dibsignore': 'sh:cache' });
  const exclude = ['$HOME/x', '~/x', '$RECYCLE.BIN', '~$*.docx', '*.o', '!keep.o', '**/node_modules/', 'a\\ b', '#x#'];
  expect((await backUp({ selection: { exclude } })).notices).toEqual([
    expect.stringContaining('$HOME/x is not understood'),
    expect.stringMatching(/\.dibsignore: .*sh:cache/),
  ]);
});

test('an ignore file takes what git takes, with the line for the icons of a Mac', async (context) => {
  needTools(context, 'git');
  const list = '.*\nIcon\r\r\n*.o\n';
  const files = { 'Icon/drawing': 'd', 'Icon\r': '', 'a.o': 'o', '.dibsignore': list, '.gitignore': list };
  const { source, backUp, stored } = await ownerWithSource(files);
  await backUp();
  const git = (...args) => execFileSync('git', ['--git-dir', join(source, '../git'), '--work-tree', source, ...args]);
  git('init', '-q');
  expect(await stored()).toEqual(
    String(git('ls-files', '-oz', '--exclude-standard'))
      .split('\0')
      .slice(0, -1),
  );
  expect(await stored()).toEqual(['Icon/drawing']);
});

test.for(Object.entries(SAVED_FORMS))('a list of patterns saved as %s reads as a clean one', ([, save]) => {
  expect(patternsIn(decodePatterns(save('# é\n*.tmp  \n\n  café\n')))).toEqual(['*.tmp', 'café']);
});

test('a folder that has become a link is told of, in status too', async () => {
  const { owner } = await ownerWithSource();
  const watched = owner.write({ 'home/photos/a': 'a', 'home/notes': 'n' });
  await owner.call('backup');
  const elsewhere = join(scratch(), 'photos');
  fs.renameSync(join(watched, 'home/photos'), elsewhere);
  fs.symlinkSync(elsewhere, join(watched, 'home/photos'));
  expect((await owner.call('backup')).notices).toEqual([expect.stringMatching(/photos has become a link.*dibs add/)]);
  await owner.call('backup');
  expect(await attentionOf(owner)).toContain('notice');
});

test("a pipe in a job's before command is warned of in the run's log", async () => {
  const { owner, source } = await ownerWithSource({ a: 'a' });
  await addJobs(owner, { db: { paths: [source], before: ['false | cat > /dev/null'] } });
  const { number } = await owner.call('jobRun', { name: 'db' });
  expect(JSON.stringify(await owner.call('jobLog', { name: 'db', run: number }))).toMatch(/has a pipe.*streams/);
});

test.for([
  ['a file', 'echo changed >> sub/file; chmod 0 sub/file'],
  ['a folder', 'head -c 2000000 /dev/zero >> sub/.dibsignore'],
])('%s that cannot be read is reported, though other folders change during the backup', async ([, script]) => {
  const { grid, owner, source, backUp } = await ownerWithSource({
    'busy/a': '',
    'sub/file': 'f',
    'sub/.dibsignore': '',
  });
  await backUp();
  shell(source, script);
  let count = 0;
  afterTask(owner, 'scanFolders', () => writeTree(source, { [`busy/${count++}`]: '' }));
  expect(await withoutRoot(grid.folder, backUp)).toMatchObject({ problems: [{ outcome: 'kept' }] });
  expect((await owner.call('snapshots')).at(-1).complete).toBe(false);
});

test('a file that grows past the size limit is named, and one that was always over it is not', async () => {
  const { owner, source, backUp } = await ownerWithSource({ always: 'x'.repeat(200), grows: 'g', small: 's' });
  const selection = { maxFileBytes: 100 };
  expect((await backUp({ selection })).notices).toEqual([]);
  writeTree(source, { grows: 'g'.repeat(200) });
  const notices = [expect.stringContaining(`${source}/grows is over max_file_size`)];
  expect(await backUp({ selection })).toMatchObject({ notices, files: 1, readFiles: 0 });
  expect((await backUp({ selection })).notices).toEqual([]);
  expect(JSON.stringify((await owner.call('status')).attention)).toContain('grows is over');
});
