import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { ownerWithSource } from '../../support/backups.js';
import { bindMount, expectSameTree, FIDELITY_TOOLS, KINDS_FOR_ANYONE, mount, shell } from '../../support/file-kinds.js';
import { recordingCall } from '../../support/grid.js';
import { hashTree, writeTree } from '../../support/scratch.js';
import { needRoot, needTools } from '../../support/tools.js';

/** An owner who has added `source`, and backed it up. */
async function withLinked(files, settings = {}) {
  const backup = await ownerWithSource(files);
  const { owner, source } = backup;
  await owner.set(settings);
  const { added } = await owner.call('addSources', { paths: [source] });
  await owner.call('backup');
  const putBack = async (params = {}) => {
    let ending;
    const call = recordingCall({ ended: (how) => (ending = how) });
    return { ...(await owner.call('restore', { inPlace: true, ...params }, call)), ending, notices: call.notices };
  };
  const below = (paths) => paths.map(({ path }) => path.slice(source.length + 1)).sort();
  return { ...backup, link: added[0].link, putBack, below, names: () => Object.keys(hashTree(source)) };
}

test('every kind of file goes back through its link, exactly, and the link stays', async (context) => {
  needTools(context, ...FIDELITY_TOOLS);
  const { grid, owner, source, link, putBack } = await withLinked({ first: 'f' });
  shell(source, KINDS_FOR_ANYONE);
  owner.write({ loose: 'loose' });
  await owner.call('backup');
  const original = grid.newFolder();
  fs.renameSync(source, original);
  fs.rmSync(join(owner.paths.watched, 'loose'));
  expect(await putBack()).toMatchObject({ ending: 'done', failed: [], extra: [] });
  expectSameTree(original, source);
  expect([fs.readlinkSync(link), fs.readFileSync(join(owner.paths.watched, 'loose'), 'utf8')]).toEqual([
    source,
    'loose',
  ]);
});

test('a file that differs is kept and reported, until the user says to replace it', async () => {
  const { source, putBack, below } = await withLinked({ 'scan (2).pdf': 'old', 'scan 2.pdf': 'old', gone: 'g' });
  shell(source, 'rm gone; echo new > "scan (2).pdf"; echo new > "scan 2.pdf"');
  const changed = hashTree(source);
  expect(below((await putBack({ dryRun: true, replace: 'always' })).wouldRestore)).toHaveLength(3);
  expect(hashTree(source)).toEqual(changed);
  expect(await putBack()).toMatchObject({ ending: 'partial', restored: 1, keptCount: 2 });
  expect(await putBack({ patterns: ['scan (2).pdf'], cwd: source, replace: 'always' })).toMatchObject({
    ending: 'done',
  });
  expect(shell(source, 'cat scan*')).toBe('oldnew\n');
});

test('a copy never replaces the link by which it is backed up', async () => {
  const { owner, source, link } = await withLinked({ a: 'a' });
  const { failed } = await owner.call('restore', { to: owner.paths.top, replace: 'always' });
  expect(failed).toMatchObject([{ reason: expect.stringContaining('--in-place') }]);
  expect(fs.readlinkSync(link)).toBe(source);
});

test('what lies beside the restored files is listed, and a journal is warned of by name', async () => {
  const { source, putBack, below } = await withLinked({ 'app.db': 'monday', other: 'o' });
  writeTree(source, { 'app.db': 'friday', 'app.db-wal': 'friday', 'new.txt': 'n' });
  const one = await putBack({ patterns: [join(source, 'app.db')], replace: 'always' });
  expect([below(one.journals), one.ending]).toEqual([['app.db-wal'], 'partial']);
  expect(below((await putBack()).extra)).toEqual(['app.db-wal', 'new.txt']);
  writeTree(source, { 'app.db': 'saturday' });
  expect(await putBack({ delete: true, replace: 'never' })).toMatchObject({ ending: 'partial', deletedCount: 0 });
  expect(await putBack({ delete: true, replace: 'always' })).toMatchObject({
    ending: 'done',
    journals: [],
    deletedCount: 2,
  });
});

test('--delete spares what was excluded, what lies outside the chosen folder, and what a link leads to', async () => {
  const files = { 'a/kept': 'k', 'a/.dibsignore': 'private', 'b/kept': 'k' };
  const { grid, source, putBack, below, names } = await withLinked(files, { exclude: ['*.tmp'] });
  const outside = writeTree(grid.newFolder(), { precious: 'p' });
  const spared = ['a/new/deep.tmp', 'a/private', 'a/x.tmp', 'b/new'];
  writeTree(source, Object.fromEntries([...spared, 'a/new/file', 'a/gone/file'].map((path) => [path, 'new'])));
  // As ransomware would leave it: the rule on disk no longer speaks for the file.
  shell(source, `ln -s ${outside} a/link; echo garbage > a/.dibsignore`);
  const params = { patterns: [join(source, 'a')], delete: true, replace: 'always' };
  const doomed = ['a/gone', 'a/gone/file', 'a/link', 'a/new/file'];
  expect(below((await putBack({ ...params, dryRun: true })).deleted)).toEqual(doomed);
  expect(names()).toContain('a/gone/file');
  expect(below((await putBack(params)).deleted)).toEqual(doomed);
  expect(names()).toEqual([...Object.keys(files), ...spared].sort());
  expect(Object.keys(hashTree(outside))).toEqual(['precious']);
});

test('--delete deletes nothing unless every file has come back, and no link that was added since', async () => {
  const { grid, owner, holders, source, putBack, names } = await withLinked({ letter: 'only copy' });
  const { added } = await owner.call('addSources', { paths: [writeTree(grid.newFolder(), { later: 'l' })] });
  fs.renameSync(join(source, 'letter'), join(source, 'renamed'));
  await holders[0].stop();
  expect(await putBack({ delete: true })).toMatchObject({ failedCount: 1, deletedCount: 0 });
  expect(names()).toEqual(['renamed']);
  await holders[0].start();
  expect(await putBack({ delete: true })).toMatchObject({ failedCount: 0, deletedCount: 1 });
  expect([names(), fs.existsSync(join(added[0].link, 'later'))]).toEqual([['letter'], true]);
});

test('each source set goes back, and where two have a file the newer stands', async () => {
  const { grid, owner, source, putBack } = await withLinked({ 'work/a': 'old', b: 'b' });
  const other = writeTree(grid.newFolder(), { c: 'c' });
  writeTree(source, { 'work/a': 'new' });
  await owner.call('backup', { paths: [join(source, 'work'), other] });
  const originals = [source, other].map(hashTree);
  for (const folder of [source, other]) fs.rmSync(folder, { recursive: true });
  expect(await putBack()).toMatchObject({ ending: 'done', restored: 3 });
  expect([source, other].map(hashTree)).toEqual(originals);
});

const MIRROR = { delete: true, replace: 'always' };

test('a restore destroys no more than its dry run showed', async () => {
  const { owner, source, putBack, below, names } = await withLinked({ 'sub/a': 'a', b: 'b', c: 'c' });
  shell(source, 'rm -r sub; echo file > sub; echo new > b; echo new > extra');
  const { replaced, deleted, previewed } = await putBack({ ...MIRROR, dryRun: true });
  expect([below(replaced), below(deleted)]).toEqual([['b', 'sub'], ['extra']]);
  const writeLater = (name) =>
    expect
      .poll(() => fs.statSync(join(writeTree(source, { [name]: 'later' }), name)).ctimeMs)
      .toBeGreaterThan(previewed.time + 1);
  await writeLater('thesis');
  await owner.call('backup');
  expect(await putBack({ ...MIRROR, previewed })).toMatchObject({ ending: 'partial', deletedCount: 1 });
  expect(names()).toEqual(['b', 'c', 'sub/a', 'thesis']);
  await writeLater('c');
  expect(await putBack({ ...MIRROR, previewed })).toMatchObject({ ending: 'partial', keptCount: 1 });
});

test.for([
  ['a .dibsignore on disk that the restore overwrites', { '.dibsignore': '' }, 'echo private > .dibsignore'],
  ['a .dibsignore that left itself out, and is gone', { 'private/.dibsignore': '*' }, 'rm private/.dibsignore'],
  ["another node's state folder", {}, 'touch private/key.asc private/node.json'],
])('--delete spares what is covered by %s', async ([, files, script]) => {
  const { source, putBack, names } = await withLinked({ a: 'a', ...files });
  shell(writeTree(source, { 'private/deep/only': 'only copy', extra: 'e' }), script);
  expect(await putBack(MIRROR)).toMatchObject({ deletedCount: 1 });
  expect(names()).toContain('private/deep/only');
});

test("--delete spares another node's shards", async () => {
  const { source, putBack, names } = await withLinked({ a: 'a' });
  const shards = ['00/shard', 'holder.json'].map((name) => `usb/${'a'.repeat(40)}/${name}`);
  writeTree(source, Object.fromEntries(shards.map((path) => [path, ''])));
  await putBack(MIRROR);
  expect(names()).toEqual(['a', ...shards]);
});

test('--delete spares, at any depth, a folder of which the snapshot has only an older version', async () => {
  const { owner, source, putBack, below } = await withLinked({ 'sub/deep/old': 'o', 'other/old': 'o' });
  writeTree(source, { 'sub/deep/new': 'never read', 'sub/.dibsignore': '#'.repeat(2e6) });
  expect((await owner.call('backup')).problems).toMatchObject([{ outcome: 'kept' }]);
  shell(source, 'rm sub/.dibsignore; touch other/new');
  const { deleted, extra, ending } = await putBack(MIRROR);
  expect([below(deleted), below(extra), ending]).toEqual([['other/new'], ['sub/deep/new'], 'partial']);
});

test('--delete spares what a pattern left out under the former home folder', async () => {
  const { grid, owner, source, backUp } = await ownerWithSource({ 'work/a': 'a', 'work/build/only': 'o' });
  vi.stubEnv('HOME', source);
  await backUp({ paths: [join(source, 'work')], selection: { exclude: ['~/work/build'] } });
  const kit = await owner.kit();
  await owner.destroy();
  const home = writeTree(grid.newFolder(), { 'work/build/only': 'o', 'work/extra': 'e' });
  vi.stubEnv('HOME', home);
  const heir = grid.empty();
  await heir.recover(kit, { inPlace: true });
  await (await heir.start()).call('restore', { inPlace: true, ...MIRROR });
  expect(Object.keys(hashTree(home))).toEqual(['work/a', 'work/build/only']);
});

test('what only an older source set of the same folder has comes back too', async () => {
  const { grid, owner, source, backUp } = await ownerWithSource({ 'a.doc': 'a', 'photo.jpg': 'p' });
  await backUp();
  await backUp({ paths: [source, writeTree(grid.newFolder(), { b: 'b' })], selection: { exclude: ['*.jpg'] } });
  for (const patterns of [undefined, [source]]) {
    fs.rmSync(source, { recursive: true });
    await owner.call('restore', { inPlace: true, patterns });
    expect(Object.keys(hashTree(source))).toEqual(['a.doc', 'photo.jpg']);
  }
});

test('files go back to where they were, though their link now leads to others', async () => {
  const { grid, owner, source, link, putBack, names } = await withLinked({ old: 'o' });
  const [{ id }] = await owner.call('snapshots');
  for (const path of [link, source]) fs.rmSync(path, { recursive: true });
  fs.symlinkSync(writeTree(grid.newFolder(), { other: 'o' }), link);
  await putBack({ ...MIRROR, snapshot: id });
  expect([names(), fs.readdirSync(link)]).toEqual([['old'], ['other']]);
});

test('nothing is written beneath a disk that is not mounted', async (context) => {
  needRoot(context);
  const { owner, source, putBack, below } = await withLinked({ a: 'a' });
  const unmount = mount(context, join(source, 'disk'), 'tmpfs');
  const app = writeTree(join(source, 'disk/app'), { db: 'rows' });
  await owner.call('backup');
  await owner.call('backup', { paths: [app] });
  unmount();
  fs.mkdirSync(app);
  expect(below((await putBack()).failed)).toEqual(['disk', 'disk/app']);
  expect(fs.readdirSync(app)).toEqual([]);
});

test('a link that has taken the place of a source is not followed', async () => {
  const { grid, owner, source, putBack } = await withLinked({ a: 'a' });
  const named = writeTree(grid.newFolder(), { a: 'a' });
  await owner.call('backup', { paths: [named] });
  const other = writeTree(grid.newFolder(), { a: 'mine', z: 'mine' });
  const before = hashTree(other);
  for (const path of [source, named]) {
    fs.rmSync(path, { recursive: true });
    fs.symlinkSync(other, path);
  }
  const reason = expect.stringContaining('a link has taken its place');
  expect((await putBack(MIRROR)).failed).toEqual([named, source].map((path) => ({ path, reason })));
  expect(hashTree(other)).toEqual(before);
});

test('a file that the newest snapshot no longer has is said to be in an earlier one', async () => {
  const { owner, source } = await withLinked({ a: 'a', gone: 'g' });
  const [{ id }] = await owner.call('snapshots');
  fs.rmSync(join(source, 'gone'));
  await owner.call('backup');
  const call = recordingCall();
  await expect(owner.call('restore', { inPlace: true, patterns: [join(source, 'gone')] }, call)).rejects.toThrow(
    /Nothing/,
  );
  expect(call.notices).toEqual([expect.stringContaining(`dibs restore ${id.slice(0, 8)}`)]);
});

test.for([
  ['a new folder', 'new folder'],
  ['a folder deep in a new one', 'new/deep'],
  ['a folder of the snapshot', 'sub'],
  ['the source', ''],
])('--delete stops at a bind mount of the same file system on %s', async ([, place], context) => {
  needRoot(context);
  const { grid, source, putBack } = await withLinked({ a: 'a', 'sub/b': 'b' });
  const other = writeTree(grid.newFolder(), { precious: 'p', 'deep/precious': 'p' });
  bindMount(context, other, writeTree(join(source, place), {}));
  expect(await putBack(MIRROR)).toMatchObject({ deletedCount: 0, failed: [] });
  await putBack({ ...MIRROR, patterns: [join(source, 'sub')] });
  expect(Object.keys(hashTree(other))).toEqual(expect.arrayContaining(['precious', 'deep/precious']));
});

test('--delete tidies a disk that was backed up only if that is chosen by itself, or is the source', async (context) => {
  needRoot(context);
  const { owner, source, putBack, below } = await withLinked({ a: 'a' });
  const disk = join(source, 'disk');
  mount(context, disk, 'tmpfs');
  writeTree(disk, { old: 'o' });
  await owner.call('backup');
  writeTree(source, { 'disk/new': 'n', new: 'n' });
  const whole = await putBack(MIRROR);
  expect([below(whole.deleted), below(whole.extra), whole.ending]).toEqual([['new'], ['disk/new'], 'partial']);
  expect(whole.notices).toEqual([expect.stringContaining('mount point')]);
  expect(below((await putBack({ ...MIRROR, patterns: [disk] })).deleted)).toEqual(['disk/new']);

  await owner.call('removeSources', { paths: [source] });
  await owner.call('addSources', { paths: [disk] });
  await owner.call('backup');
  writeTree(disk, { new: 'n' });
  expect(below((await putBack(MIRROR)).deleted)).toEqual(['disk/new']);
});

test('--delete spares a file that may have been over the size limit, but not a folder that is new', async () => {
  const { source, putBack, below } = await withLinked({ a: 'a', vid: 'v'.repeat(2000) }, { max_file_size: '1kB' });
  shell(source, 'echo small > cut; mv cut vid; mkdir new; touch new/file');
  const { deleted, extra, ending, notices } = await putBack(MIRROR);
  expect([below(deleted), below(extra), ending]).toEqual([['new', 'new/file'], ['vid'], 'partial']);
  expect(notices).toEqual([expect.stringContaining('max_file_size')]);
});

test('a link that stands for a folder stays when a part of that is restored, and is named when all of it is', async () => {
  const { grid, source, putBack, below } = await withLinked({ 'photos/a': 'a', 'photos/sub/b': 'b', other: 'o' });
  const [photos, moved] = [join(source, 'photos'), grid.newFolder()];
  shell(source, `mv photos ${moved}; ln -s ${moved} photos`);
  for (const dryRun of [true, false])
    for (const part of ['a', 'sub']) {
      const { failed, restored } = await putBack({ patterns: [join(photos, part)], replace: 'always', dryRun });
      expect([restored, failed.at(-1).reason]).toEqual([0, expect.stringContaining(`has become a link to ${moved}`)]);
    }
  expect(fs.readlinkSync(photos)).toBe(moved);
  for (const dryRun of [true, false])
    expect(below((await putBack({ patterns: [photos], replace: 'always', dryRun })).displaced)).toEqual(['photos']);
  expect(hashTree(photos)).toEqual(hashTree(moved));
});

test('an unchanged file with other hard links is there already, and stays linked', async () => {
  const { grid, owner, source, putBack } = await withLinked({ a: 'a', twin: 't' });
  const outside = writeTree(grid.newFolder(), {});
  shell(source, `ln a b; ln a ${outside}/c; cp -p twin copy`);
  await owner.call('backup');
  const linkCounts = () => ['a', 'b', 'twin'].map((name) => fs.statSync(join(source, name)).nlink);
  const always = { replace: 'always' };
  expect(await putBack({ ...always, dryRun: true })).toMatchObject({ wouldRestore: [], alreadyThere: 4 });
  for (const name of ['a', 'b'])
    expect(await putBack({ ...always, patterns: [join(source, name)] })).toMatchObject({
      restored: 0,
      alreadyThere: 1,
    });
  expect(linkCounts()).toEqual([3, 3, 1]);

  // Links that were cut, or made, since the snapshot are put as they were.
  shell(source, 'cp -p a new; mv new b; ln -f twin copy');
  expect(await putBack(always)).toMatchObject({ restored: 2, alreadyThere: 2 });
  expect(linkCounts()).toEqual([3, 3, 1]);
});

test('a restore asks nothing of a source that it does not touch', async () => {
  const { grid, owner, source, putBack } = await withLinked({ 'sub/a': 'a' });
  const other = writeTree(grid.newFolder(), { b: 'b' });
  const { added } = await owner.call('addSources', { paths: [other] });
  await owner.call('backup');
  const run = vi.spyOn(owner.node.env.workers, 'run');
  for (const pattern of [source, 'sub', '**/sub']) {
    fs.rmSync(join(source, 'sub/a'));
    expect(await putBack({ ...MIRROR, patterns: [pattern] })).toMatchObject({ restored: 1, ending: 'done' });
  }
  const asked = run.mock.calls.flatMap(([, { args = [], folders = [] }]) => [...args, ...folders]);
  expect(asked).toContain(source);
  expect(asked.filter((path) => [other, added[0].link].includes(path))).toEqual([]);
});
