import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ChangedPaths } from '../../src/daemon/changed-paths.js';
import { Watcher } from '../../src/daemon/watcher.js';
import { gridOf } from '../support/grid.js';
import { hashTree, writeTree } from '../support/scratch.js';

const watching = (settings = {}) =>
  gridOf(1, { owner: { daemon: true, settings: { 'watch.quiet': '50ms', ...settings } } });

/** The files of the latest snapshot with their sizes, once it is protected. */
async function stored(owner) {
  if ((await owner.call('status')).protection !== 'protected') return undefined;
  const entries = (await owner.list('ls')).filter(({ type }) => type !== 'folder');
  return Object.fromEntries(
    entries.map(({ path, size, target }) => [path.slice('autoBackup/'.length), target ?? size]),
  );
}

test('what is dropped in, changed or removed gets a snapshot, at any depth of a tree that was moved in', async () => {
  const { grid, owner } = await watching();
  expect(await owner.call('status')).toMatchObject({ protection: 'none', latestSnapshot: null });
  const tree = join(owner.paths.watched, 'tree');
  fs.renameSync(writeTree(grid.newFolder(), { 'a/b/c/deep': '1', other: '22' }), tree);
  await expect.poll(() => stored(owner)).toEqual({ 'tree/a/b/c/deep': 1, 'tree/other': 2 });
  fs.appendFileSync(join(tree, 'a/b/c/deep'), '234');
  await expect.poll(() => stored(owner)).toEqual({ 'tree/a/b/c/deep': 4, 'tree/other': 2 });
  fs.rmSync(join(tree, 'a'), { recursive: true });
  writeTree(tree, { 'a/b/again': '1' });
  await expect.poll(() => stored(owner)).toEqual({ 'tree/a/b/again': 1, 'tree/other': 2 });
  fs.renameSync(join(tree, 'a'), join(tree, 'z'));
  await expect.poll(() => stored(owner)).toEqual({ 'tree/z/b/again': 1, 'tree/other': 2 });
  fs.appendFileSync(join(tree, 'z/b/again'), '2');
  await expect.poll(() => stored(owner)).toEqual({ 'tree/z/b/again': 2, 'tree/other': 2 });
  expect(hashTree((await owner.restore()).files)).toEqual(hashTree(owner.paths.watched));
  expect(owner.errors).toEqual([]);
});

test('links at the top are followed and watched; deeper ones are stored as links', async () => {
  const { grid, owner } = await watching();
  const outside = writeTree(grid.newFolder(), { 'mail/inbox': 'hi', diary: 'dear' });
  fs.symlinkSync('../diary', join(outside, 'mail/link'));
  for (const name of ['mail', 'diary']) fs.symlinkSync(join(outside, name), join(owner.paths.watched, name));
  await expect.poll(() => stored(owner)).toEqual({ 'mail/inbox': 2, 'mail/link': '../diary', diary: 4 });
  fs.appendFileSync(join(outside, 'mail/inbox'), '!');
  await expect.poll(() => stored(owner)).toMatchObject({ 'mail/inbox': 3 });
  for (const text of ['saved by rename', 'and again']) {
    fs.writeFileSync(join(outside, 'diary.new'), text);
    fs.renameSync(join(outside, 'diary.new'), join(outside, 'diary'));
    await expect.poll(() => stored(owner)).toMatchObject({ diary: text.length });
  }
});

test("a link to the home folder takes none of dibs's own state, and does not loop", async () => {
  const { grid, owner } = await gridOf(0);
  const disk = grid.newFolder();
  await owner.call('peerAdd', { folder: disk });
  writeTree(grid.folder, { 'letter.txt': 'hello' });
  fs.symlinkSync(grid.folder, join(owner.paths.watched, 'home'));
  fs.symlinkSync(owner.paths.top, join(owner.paths.watched, 'state'));
  fs.symlinkSync('.', join(owner.paths.watched, 'self'));
  await owner.call('backup');
  expect(await stored(owner)).toEqual({
    'home/letter.txt': 5,
    'self/home': grid.folder,
    'self/self': '.',
    'self/state': owner.paths.top,
  });
  expect(await owner.call('backup')).toMatchObject({ unchanged: true, sentBytes: 0 });
  expect(await owner.call('snapshots')).toHaveLength(1);
});

test('a file that never goes quiet does not hold up the rest', async () => {
  const { owner } = await watching({ 'watch.quiet': '300ms' });
  const writer = setInterval(() => fs.appendFileSync(join(owner.paths.watched, 'log'), 'line\n'), 5);
  onTestFinished(() => clearInterval(writer));
  owner.write({ calm: 'calm' });
  await expect.poll(() => stored(owner)).toMatchObject({ calm: 4 });
});

test('a snapshot is due one quiet time after the last calm change, whatever a restless file does', () => {
  const changed = new ChangedPaths();
  for (let now = 0; now <= 20; now++) changed.note('log', 'top', now);
  expect(changed.dueAt(5)).toBe(25);
  changed.note('letter', 'top', 20);
  for (let now = 21; now <= 24; now++) changed.note('log', 'top', now);
  expect(changed.dueAt(5)).toBe(25);
  changed.take();
  for (let now = 0; now <= 400; now++) changed.note('log', 'top', now);
  expect(changed.dueAt(5)).toBe(300);
});

test('when watches run out it names the limit once, and periodic scans carry on', async () => {
  const { owner } = await gridOf(1, { owner: { settings: { 'watch.rescan': '100ms' } } });
  const warnings = [];
  owner.env.log.warn = (_, message) => warnings.push(message);
  const exhausted = () => ({ start: async (paths) => paths.map(() => 'ENOSPC'), stop() {}, close() {} });
  const running = new Watcher(owner.node, exhausted as never).run();
  for (const text of ['1', '22']) {
    owner.write({ 'a/file': text });
    await expect.poll(() => stored(owner)).toEqual({ 'a/file': text.length });
  }
  owner.node.interrupt();
  await running;
  expect(warnings).toEqual([expect.stringContaining('fs.inotify.max_user_watches')]);
});

test("a link's target that is removed and made again is watched again", async () => {
  const { grid, owner } = await watching();
  const target = writeTree(grid.newFolder(), { a: '1' });
  fs.symlinkSync(target, join(owner.paths.watched, 'docs'));
  await expect.poll(() => stored(owner)).toEqual({ 'docs/a': 1 });
  fs.rmSync(target, { recursive: true });
  writeTree(target, { a: '22' });
  await expect.poll(() => stored(owner)).toEqual({ 'docs/a': 2 });
  writeTree(target, { b: '1' });
  await expect.poll(() => stored(owner)).toEqual({ 'docs/a': 2, 'docs/b': 1 });
});

test("a change that comes when the system's queue of events is full is not missed", async () => {
  const { owner } = await watching();
  const watched = owner.write({ 'busy/0': '', 'busy/1': '', 'calm/letter': 'old' });
  await expect.poll(() => stored(owner)).toMatchObject({ 'calm/letter': 3 });
  // Nothing reads the queue meanwhile. The files take turns, since the system merges like events.
  const queued = Number(fs.readFileSync('/proc/sys/fs/inotify/max_queued_events', 'utf8'));
  for (let count = 0; count <= queued; count++) fs.utimesSync(join(watched, `busy/${count % 2}`), count, count);
  fs.appendFileSync(join(watched, 'calm/letter'), ' and new');
  await expect.poll(() => stored(owner)).toMatchObject({ 'calm/letter': 11 });
});

test("a link's target that was away for a whole backup is backed up and watched again when it is back", async () => {
  const { grid, owner } = await watching();
  const target = writeTree(grid.newFolder(), { a: '1' });
  await owner.call('addSources', { paths: [target] });
  const names = async () => Object.keys((await stored(owner)) ?? {}).map((path) => path.split('/')[1]);
  await expect.poll(names).toEqual(['a']);
  fs.renameSync(target, `${target}-away`);
  await expect.poll(async () => (await owner.call('snapshots')).at(-1).complete).toBe(false);
  fs.renameSync(`${target}-away`, target);
  await expect.poll(async () => (await owner.call('snapshots')).at(-1).complete).toBe(true);
  writeTree(target, { b: '1' });
  await expect.poll(names).toEqual(['a', 'b']);
});
