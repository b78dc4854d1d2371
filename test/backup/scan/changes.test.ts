import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { afterTask, ownerWithSource } from '../../support/backups.js';
import { mount, shell, withoutRoot } from '../../support/file-kinds.js';
import { recordingCall } from '../../support/grid.js';
import { hashTree, noise, writeTree } from '../../support/scratch.js';
import { needRoot } from '../../support/tools.js';

test('only changed files are read, even if size and mtime were put back; --full reads all', async () => {
  const { source, backUp, restore } = await ownerWithSource({ a: 'first', b: 'other' });
  await backUp();
  expect(await backUp()).toMatchObject({ unchanged: true, readFiles: 0, sentBytes: 0 });
  shell(source, 'was=$(stat -c %y a); printf FIRST > a; touch -d "$was" a');
  expect(await backUp()).toMatchObject({ unchanged: false, readFiles: 1 });
  expect(hashTree((await restore()).copy)).toEqual(hashTree(source));
  expect(await backUp({ full: true })).toMatchObject({ unchanged: true, readFiles: 2, newBytes: 0 });
});

test('a move, a change of case and a deletion show as just that, and send no file data', async () => {
  const { owner, source, backUp } = await ownerWithSource({ 'old/big': noise(2e6), TEST: 't', gone: 'g', same: 's' });
  const { snapshot } = await backUp();
  shell(source, 'mv old new; mv TEST TeST; rm gone');
  expect(await backUp()).toMatchObject({ newBytes: 0 });
  const changes = (await owner.list('diff', { snapshot })).map(({ change, path }) => change + path.replace(source, ''));
  expect(changes.join(' ')).toBe(
    'removed/TEST added/TeST removed/gone added/new added/new/big removed/old removed/old/big',
  );
});

test('a file that is written between the scan and the read is stored as it then is', async () => {
  const { owner, source, backUp, restore } = await ownerWithSource({ log: 'one', gone: 'soon' });
  afterTask(owner, 'scanFolders', () => shell(source, 'if [ -e gone ]; then echo two >> log; rm gone; fi'));
  expect(await backUp()).toMatchObject({ files: 1, problems: [] });
  expect(hashTree((await restore()).copy)).toEqual(hashTree(source));
});

test('a file that is written while it is read is read again, and flagged if it never settles', async () => {
  const { owner, source, backUp, restore } = await ownerWithSource({ database: noise(5e6) });
  let writes = 1;
  afterTask(owner, 'readRange', () => writes-- > 0 && writeTree(source, { database: noise(5e6, writes) }));
  expect(await backUp()).toMatchObject({ problems: [] });
  expect(hashTree((await restore()).copy)).toEqual(hashTree(source));

  writes = 99;
  expect(await backUp({ full: true })).toMatchObject({ problems: [{ outcome: 'unsettled' }] });
  expect(await owner.list('ls', { path: source })).toMatchObject([{ size: 5e6, unsettled: true }]);
  expect((await restore()).unsettled).toEqual([{ path: expect.stringMatching(/database$/) }]);
  writes = 0;
  expect(await backUp()).toMatchObject({ readFiles: 1, problems: [] });
  expect((await owner.call('snapshots')).map(({ complete }) => complete)).toEqual([true, false, true]);
});

test('a folder of more entries than one batch keeps them all', async () => {
  const files = Object.fromEntries(Array.from({ length: 2500 }, (_, index) => [`f${index}`, `${index}`]));
  const { source, backUp, restore } = await ownerWithSource(files);
  await backUp();
  writeTree(source, { f999: 'changed' });
  expect(await backUp()).toMatchObject({ files: 2500, readFiles: 1 });
  expect(hashTree((await restore()).copy)).toEqual(hashTree(source));
});

test.for([
  ['empty', 'rm -r ./*'],
  ['missing', 'rm -r "$PWD"'],
  ['a dangling link', 'rm -r "$PWD"; ln -s nowhere "$PWD"'],
])('a source that is %s keeps its last good version', async ([, script]) => {
  const { source, backUp, restore } = await ownerWithSource({ 'a/photo': 'photo' });
  const original = hashTree(source);
  await backUp();
  shell(source, script);
  for (let day = 0; day < 2; day++)
    expect(await backUp()).toMatchObject({ problems: [{ path: source, outcome: 'kept' }] });
  expect(hashTree((await restore()).copy)).toEqual(original);
});

test('--allow-empty accepts that a source was emptied', async () => {
  const { source, backUp, stored } = await ownerWithSource({ a: 'a' });
  await backUp();
  fs.rmSync(join(source, 'a'));
  expect(await backUp({ allowEmpty: true })).toMatchObject({ problems: [] });
  expect(await stored()).toEqual([]);
});

test('a link in the watched folder is followed, and what it led to is kept when it dangles', async () => {
  const { owner, source } = await ownerWithSource({ photo: 'photo' });
  const original = hashTree(source);
  fs.symlinkSync(source, join(owner.paths.watched, 'photos'));
  await owner.call('backup');
  fs.rmSync(source, { recursive: true });
  owner.write({ note: 'new' });
  expect(await owner.call('backup')).toMatchObject({ files: 2, problems: [{ outcome: 'kept' }] });
  expect(hashTree(join((await owner.restore()).files, 'photos'))).toEqual(original);
});

test('a disk that is no longer mounted inside a source is kept', async (context) => {
  needRoot(context);
  const { source, backUp, stored } = await ownerWithSource({ file: 'x' });
  const unmount = mount(context, join(source, 'disk'), 'tmpfs');
  writeTree(source, { 'disk/photo': 'photo' });
  await backUp();
  unmount();
  expect(await backUp()).toMatchObject({ problems: [{ outcome: 'kept' }] });
  // As when a program writes to the place without noticing that the disk is gone.
  writeTree(source, { 'disk/stray': 'stray' });
  expect(await backUp()).toMatchObject({ problems: [{ outcome: 'kept' }] });
  expect(await stored()).toEqual(['disk/photo', 'file']);
  expect(await backUp({ allowEmpty: true })).toMatchObject({ problems: [] });
  expect(await stored()).toEqual(['disk/stray', 'file']);
});

test('what is unreadable for a day is not deleted, and does not stop the rest', async () => {
  const { grid, source, backUp, restore } = await ownerWithSource({ 'closed/a': 'a', 'dark/b': 'b', file: 'c' });
  const original = hashTree(source);
  await backUp();
  shell(source, 'echo new > new; echo secret > never; chmod 0 closed file never; chmod 400 dark');
  const { problems } = await withoutRoot(grid.folder, backUp);
  expect(problems.map(({ path, outcome, reason }) => `${outcome} ${path.replace(source, '')}: ${reason}`)).toEqual([
    'kept /closed: permission denied',
    'kept /dark/b: permission denied',
    'kept /file: permission denied',
    'skipped /never: permission denied',
  ]);
  const { copy } = await restore();
  fs.chmodSync(join(copy, 'dark'), 0o700);
  expect(hashTree(copy)).toEqual({ ...original, new: expect.any(String) });
});

test('a dry run names the files, estimates what is sent, and stores nothing', async () => {
  const { owner, source, backUp } = await ownerWithSource({ old: noise(1e6, 1) }, 3);
  await backUp();
  writeTree(source, { fresh: noise(1e6, 2), text: 'compresses well '.repeat(1e5), copy: noise(1e6, 1) });
  const packs = owner.node.repository.catalog.packs.size;
  const dry = await backUp({ dryRun: true });
  expect(dry.wouldRead.map(({ path }) => path.replace(source, ''))).toEqual(['/copy', '/fresh', '/text']);
  expect(owner.node.repository.catalog.packs.size).toBe(packs);
  expect(await owner.call('snapshots')).toHaveLength(1);
  expect((await backUp()).sentBytes / dry.sentBytes).toBeCloseTo(1, 1);
});

test('a stream is stored whole, or not at all', async () => {
  const { owner } = await ownerWithSource();
  const dump = noise(5e6);
  const store = (input) => owner.call('backup', { stdin: 'db/dump.sql' }, recordingCall({ input }));
  await store(() => [dump.subarray(0, 7), dump.subarray(7)]);
  await expect(store(() => [])).rejects.toThrow(/input was empty/);
  const cutOff = async function* () {
    yield dump;
    throw new Error('cut off');
  };
  await expect(store(cutOff)).rejects.toThrow('cut off');
  expect(await owner.call('snapshots')).toMatchObject([{ job: 'stdin', bytes: 5e6 }]);
  expect((await store(() => [Buffer.from('header'), dump])).newBytes).toBeLessThan(2e6);
  const call = recordingCall();
  await owner.call('cat', { path: 'db/dump.sql' }, call);
  expect(Buffer.concat(call.written).subarray(6).equals(dump)).toBe(true);
});
