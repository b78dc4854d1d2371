import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { ownerWithSource } from '../support/backups.js';
import { mount, shell } from '../support/file-kinds.js';
import { gridOf, recordingCall } from '../support/grid.js';
import { addJobs } from '../support/jobs.js';
import { hashTree, noise, writeTree } from '../support/scratch.js';
import { needRoot } from '../support/tools.js';
import { saveKit } from '../support/upkeep.js';

const statesOf = async (owner) =>
  Object.fromEntries((await owner.call('sources')).map(({ path, state }) => [path, state]));
const reasonsOf = async (owner) => (await owner.call('status')).verdict.reasons.map(({ code }) => code);

test('what is added is listed with its real path, size and state, and removing it touches no file', async () => {
  const { grid, owner, source } = await ownerWithSource({ 'a/docs/tax': noise(1000), 'b/docs/letter': 'l', note: 'n' });
  const [first, second, note] = ['a/docs', 'b/docs', 'note'].map((path) => join(source, path));
  const alias = grid.newFolder();
  fs.symlinkSync(first, alias);
  const { added } = await owner.call('addSources', { paths: [alias, second, note] });
  expect(added.map(({ path, link }) => [path, link.split('/').at(-1)])).toEqual([
    [first, 'docs'],
    [second, 'docs-2'],
    [note, 'note'],
  ]);
  expect((await owner.call('addSources', { paths: [first] })).added).toMatchObject([{ isNew: false }]);
  expect((await statesOf(owner))[first]).toBe('new');
  await owner.call('backup');
  fs.rmSync(second, { recursive: true });
  expect((await owner.call('sources')).slice(1)).toMatchObject([
    { path: first, state: 'ok', files: 1, bytes: 1000 },
    { path: second, state: 'missing', files: 1 },
    { path: note, state: 'ok', bytes: 1 },
  ]);

  const before = hashTree(source);
  await owner.call('removeSources', { paths: [first, second] });
  expect(await owner.call('backup')).toMatchObject({ files: 1, problems: [] });
  expect((await owner.call('snapshots')).map(({ pinned }) => pinned)).toEqual([false, false]);
  expect(hashTree(source)).toEqual(before);
});

test('what would back nothing up is not added, and what is no source is not removed', async () => {
  const { owner, source } = await ownerWithSource({ 'docs/a': 'a', 'old.bak': 'b' });
  await owner.set({ exclude: ['*.bak'] });
  shell(source, 'mkfifo pipe');
  const docs = join(source, 'docs');
  for (const [path, reason] of [
    [join(source, 'typo'), /no such file/],
    [join(source, 'pipe'), /--stdin/],
    [join(source, 'old.bak'), /leave it out/],
    [owner.paths.top, /own state/],
  ])
    await expect(owner.call('addSources', { paths: [docs, path] })).rejects.toThrow(reason);
  expect(fs.readdirSync(owner.paths.watched)).toEqual([]);

  await owner.call('addSources', { paths: [docs] });
  const remove = (path) => owner.call('removeSources', { paths: [path] });
  await expect(remove(join(docs, 'a'))).rejects.toThrow(/as a part of/);
  await expect(remove(join(owner.write({ loose: 'l' }), 'loose'))).rejects.toThrow(/removes none of your files/);
  await expect(remove(source)).rejects.toThrow(/not among the sources/);
  await owner.call('addSources', { paths: [source] });
  expect((await remove(docs)).removed).toMatchObject([{ path: docs, coveredBy: source }]);
});

/** A machine with three links and a job has burnt. The new one has a home folder of another name. */
async function afterFire() {
  const { grid, owner } = await gridOf(1);
  const files = { 'Documents/tax': 't', 'Pictures/cat': 'c', 'todo.txt': 't', 'code/main.c': 'm' };
  const oldHome = writeTree(grid.newFolder(), files);
  const outside = writeTree(grid.newFolder(), { site: 's' });
  vi.stubEnv('HOME', oldHome);
  await owner.call('addSources', { paths: ['Documents', 'Pictures', 'todo.txt'].map((name) => join(oldHome, name)) });
  owner.write({ loose: 'l' });
  await addJobs(owner, { code: { paths: [join(oldHome, 'code'), outside] } });
  await owner.call('backup');
  await owner.call('backup', { job: 'code' });
  const [kit, original] = [await saveKit(owner), hashTree(oldHome)];
  await owner.destroy();
  for (const folder of [oldHome, outside]) fs.rmSync(folder, { recursive: true });
  const home = writeTree(grid.newFolder(), {});
  vi.stubEnv('HOME', home);
  return { kit, original, oldHome, home, outside, heir: grid.empty() };
}

test('a recovery in place puts all back under a home of another name, and backs up as before', async () => {
  const { kit, original, oldHome, home, outside, heir } = await afterFire();
  const { links } = await heir.recover(kit, { inPlace: true });
  expect(links).toEqual(
    ['Documents', 'Pictures', 'todo.txt'].map((name) => ({ name, path: join(home, name), made: true })),
  );
  expect([hashTree(home), Object.keys(hashTree(outside)), fs.existsSync(oldHome)]).toEqual([original, ['site'], false]);
  await (await heir.start()).call('resume');
  expect(await heir.call('backup')).toMatchObject({ files: 4, newBytes: 0, problems: [] });
  expect(await heir.call('backup', { job: 'code' })).toMatchObject({ files: 2, newBytes: 0, problems: [] });
  expect(await reasonsOf(heir)).not.toContain('source');
  expect(new Set(Object.values(await statesOf(heir)))).toEqual(new Set(['ok']));
  expect(await heir.call('history', { path: join(home, 'Documents/tax') })).not.toEqual([]);
});

test('a source that is not backed up since the recovery stays in the verdict until it is, or is dropped', async () => {
  const { kit, home, outside, heir } = await afterFire();
  const { links } = await heir.recover(kit);
  expect(links.map(({ made }) => made)).toEqual([false, false, false]);
  await (await heir.start()).call('resume');
  heir.write({ loose: 'l' });
  await heir.call('addSources', { paths: [writeTree(join(home, 'Documents'), { tax: 't' })] });
  await heir.call('backup');
  const former = Object.entries(await statesOf(heir)).flatMap(([path, state]) => (state === 'former' ? path : []));
  expect(former.sort()).toEqual([...['Pictures', 'todo.txt', 'code'].map((name) => join(home, name)), outside].sort());
  await heir.call('removeSources', { paths: former.slice(1) });
  expect(await reasonsOf(heir)).toContain('source');
  await heir.call('removeSources', { paths: former.slice(0, 1) });
  expect(await reasonsOf(heir)).not.toContain('source');
});

test('an empty folder of the same name, as a new desktop has, does not pass for a former source', async () => {
  const { kit, home, heir } = await afterFire();
  fs.mkdirSync(join(home, 'Documents'));
  await heir.recover(kit);
  await (await heir.start()).call('resume');
  await heir.call('backup');
  heir.write({ loose: 'l' });
  await heir.call('backup');
  expect((await statesOf(heir))[join(home, 'Documents')]).toBe('former');
});

test.for(['', 'photos'])(
  'a source at disk/%s stays in the backup while that is not mounted',
  async (below, context) => {
    needRoot(context);
    const { grid, owner } = await gridOf(1);
    const disk = grid.newFolder();
    const unmount = mount(context, disk, 'tmpfs');
    const source = writeTree(join(disk, below), { cat: 'c' });
    await owner.call('addSources', { paths: [source] });
    await owner.call('backup');
    const kit = await saveKit(owner);
    await owner.destroy();
    unmount();
    const heir = grid.empty();
    expect((await heir.recover(kit, { inPlace: true })).links).toMatchObject([{ path: source, made: true }]);
    await (await heir.start()).call('resume');
    heir.write({ loose: 'l' });
    expect(await heir.call('backup')).toMatchObject({ files: 2, problems: [{ outcome: 'kept' }] });
    expect(fs.readdirSync(disk)).toEqual([]);
    mount(context, disk, 'tmpfs');
    expect(await heir.call('restore', { inPlace: true })).toMatchObject({ restored: 1, failed: [] });
    expect(await heir.call('backup')).toMatchObject({ files: 2, problems: [] });
    expect(await reasonsOf(heir)).not.toContain('source');
  },
);

test('the snapshot that has a former source is named, and outlasts retention until that is let go', async () => {
  const { kit, home, heir } = await afterFire();
  await heir.recover(kit);
  await (await heir.start()).call('resume');
  const [{ id }] = await heir.call('snapshots');
  const periods = ['hourly', 'daily', 'weekly', 'monthly', 'yearly'].map((name) => [`keep.${name}`, 0]);
  await heir.set({ ...Object.fromEntries(periods), 'keep.last': 1, 'keep.within': '0s' });
  heir.write({ loose: 'l' });
  await heir.call('backup');
  await heir.call('changeSnapshots', { snapshots: [id], action: 'unpin' });
  const isKept = async (dryRun) => (await heir.call('prune', { dryRun })).snapshots.find((each) => each.id === id).keep;
  expect([await isKept(true), await isKept(false)]).toEqual([true, true]);

  const former = (await heir.call('sources')).filter(({ state }) => state === 'former');
  expect(former.find(({ path }) => path === join(home, 'Pictures'))).toMatchObject({ snapshot: id, files: 1 });
  const { message } = (await heir.call('status')).verdict.reasons.find(({ code }) => code === 'source');
  const [, snapshot, paths] = /dibs restore (\w+) --in-place --path (.*)/.exec(message);
  const advised = { snapshot, inPlace: true, patterns: paths.split(' --path ') };
  expect(await heir.call('restore', advised)).toMatchObject({ restored: 3, failed: [] });

  await heir.call('removeSources', { paths: former.map(({ path }) => path) });
  expect(await isKept(false)).toBe(false);
});

test('adding a link says that only its present target is backed up, and how to follow it', async () => {
  const { owner, source } = await ownerWithSource({ 'old/a': 'a', 'new/b': 'b', 'new/c': 'c' });
  shell(source, 'ln -s old Music');
  const [music, call] = [join(source, 'Music'), recordingCall()];
  await owner.call('addSources', { paths: [music, join(source, 'old/a')] }, call);
  expect(call.notices).toEqual([expect.stringContaining(`${music} leads by a link to ${source}/old.`)]);
  shell(source, 'ln -sfn new Music');
  await expect(owner.call('removeSources', { paths: [music] })).rejects.toThrow(
    `now leads to ${source}/new, which is not`,
  );

  await owner.call('removeSources', { paths: [join(source, 'old'), join(source, 'old/a')] });
  shell(source, /ln -s .*/.exec(call.notices[0])[0]);
  expect(await owner.call('backup')).toMatchObject({ files: 2 });
  expect((await owner.call('removeSources', { paths: [music] })).removed).toHaveLength(1);
});

test('adding a folder without files asks whether its disk is mounted', async () => {
  const { owner, source } = await ownerWithSource();
  const call = recordingCall();
  await owner.call('addSources', { paths: [source] }, call);
  expect(call.notices).toEqual([expect.stringContaining('has no files')]);
});
