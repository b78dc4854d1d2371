import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DAY } from '../../src/base/clock.js';
import { mount } from '../support/file-kinds.js';
import { gridOf, recordingCall } from '../support/grid.js';
import { addJobs } from '../support/jobs.js';
import { hashTree, noise, shardsBelow, writeTree } from '../support/scratch.js';
import { attentionOf, KEEP_ONE, switchOff, switchOn } from '../support/upkeep.js';

/** An owner with one holder, and a job `docs` that backs up `source`. */
async function withDocs(job = {}, files: object = { 'a.txt': 'one' }) {
  const { grid, owner, holders } = await gridOf(1);
  const source = writeTree(grid.newFolder(), files);
  await addJobs(owner, { docs: { paths: [source], ...job } });
  const run = (name = 'docs', level = undefined) => owner.call('jobRun', { name, level });
  const restored = async () => hashTree(join((await owner.restore({ job: 'docs' })).to, source));
  return { grid, owner, holders, source, run, restored };
}

test('a job takes what it includes and does not exclude, and rereads it only when full', async () => {
  const taken = ['a.txt', 'deep/b.txt', 'photos/c.raw', 'IMG_12.JPG', 'mail/x/y'];
  const left = ['a.bin', 'draft.txt', 'photos/c.bak', 'tmp7/d.txt', 'IMG_x.JPG'];
  const { owner, source, run, restored } = await withDocs(
    {
      include: ['*.txt', 'photos/'],
      include_regex: ['(?i)img_[[:digit:]]+\\.jpg$', '/mail$'],
      exclude: ['draft.*'],
      exclude_regex: ['\\.bak$', '/tmp[0-9]$'],
    },
    Object.fromEntries([...taken, ...left].map((name) => [name, name])),
  );
  expect(await run()).toMatchObject({ outcome: 'ok', files: 5, readFiles: 5, bytes: taken.join('').length });
  expect(Object.keys(await restored())).toEqual(taken.toSorted());
  expect([(await run('docs', 'differential')).readFiles, (await run('docs', 'full')).readFiles]).toEqual([0, 5]);
  expect(await owner.call('compareWithDisk')).toMatchObject({ ok: true });

  // It stays one source set whatever its paths are.
  await owner.set({ 'job.docs.paths': [join(source, 'deep'), join(source, 'mail')] });
  expect(await owner.call('backup', { job: 'DOCS' })).toMatchObject({ files: 2, readFiles: 0, run: { run: 4 } });
  await owner.set({ 'job.docs.include': ['*.none'], 'job.docs.include_regex': [] });
  expect(await run()).toMatchObject({ outcome: 'partial', message: expect.stringContaining('leave out every file') });
});

test('a path that is named is taken, though one_file_system would stop short of it', async (context) => {
  const { owner, source, run, restored } = await withDocs({ one_file_system: true });
  for (const name of ['home', 'other']) {
    mount(context, join(source, name), 'tmpfs');
    writeTree(join(source, name), { file: name });
  }
  await owner.set({ 'job.docs.paths': [source, join(source, 'home'), join(source, 'gone')] });
  expect(await run()).toMatchObject({ outcome: 'partial', message: expect.stringContaining('gone: no such file') });
  expect(Object.keys(await restored())).toEqual(['a.txt', 'home/file']);
});

test('compression and bandwidth are those of the job', async () => {
  const text = noise(100_000).toString('hex');
  const { owner, source, run } = await withDocs({ compression: 'none', bandwidth: '50MB' }, { text });
  let cappedBytes = 0;
  const { up } = owner.node.network.throttles;
  const pass = up.pass.bind(up);
  up.pass = (bytes, signal) => ((cappedBytes += up.bytesPerSecond() === 50e6 ? bytes : 0), pass(bytes, signal));
  expect((await run()).sentBytes).toBeGreaterThan(200_000);
  expect(cappedBytes).toBeGreaterThan(200_000);
  await expect.poll(() => up.bytesPerSecond()).toBe(Infinity);
  await owner.set({ 'job.docs.compression': 9 });
  writeTree(source, { text: noise(100_000, 2).toString('hex') });
  expect((await run()).sentBytes).toBeLessThan(130_000);
});

test('commands run around the work, and a failing "before" cancels it', async () => {
  const { owner, source, run, restored } = await withDocs({
    after: [['echo', '{outcome}', '{files}']],
    after_failure: ['exit 4', 'echo "$DIBS_OUTCOME: $DIBS_ERROR"'],
  });
  const log = async () => (await owner.call('jobLog', { name: 'docs' })).log.map((line) => line.slice(20));
  await owner.set({ 'job.docs.before': ['seq 200000; printf "\\033[2Jfull\\n"; exit 3', `touch ${source}/not`] });
  expect(await run()).toMatchObject({ outcome: 'failed' });
  expect(await owner.call('snapshots')).toEqual([]);
  expect((await log()).slice(-3, -1)).toEqual([
    'before 1: \\x1b[2Jfull',
    'after_failure 2: failed: The "before" command 1 exited with code 3. So the job was cancelled.',
  ]);
  expect((await log()).join('\n').length).toBeLessThan(300_000);
  expect(await attentionOf(owner)).toContain('job-failed');
  await expect(owner.call('backup', { job: 'docs' })).rejects.toThrow(/made no backup. The "before" command/);

  await owner.set({ 'job.docs.before': `echo dump > ${source}/dump.sql` });
  expect(await run()).toMatchObject({ outcome: 'ok' });
  expect(Object.keys(await restored())).toEqual(['a.txt', 'dump.sql']);
  expect((await log()).filter((line) => line.startsWith('after'))).toEqual(['after: ok 2']);
  expect(await attentionOf(owner)).not.toContain('job-failed');

  await owner.set({ 'job.docs.after': 'sleep 200', 'job.docs.before': [], 'job.docs.hook_timeout': '20ms' });
  expect(await run()).toMatchObject({
    outcome: 'partial',
    message: expect.stringContaining('"after" command was ended'),
  });
});

test('a cancelled run still undoes what "before" did', async () => {
  const { owner, run } = await withDocs({ before: 'echo waiting; sleep 200', after_failure: 'echo $DIBS_OUTCOME' });
  const call = recordingCall();
  const running = owner.call('jobRun', { name: 'docs' }, call);
  await expect.poll(() => call.notices).toEqual(['before: waiting']);
  await expect(run()).rejects.toThrow(/running already/);
  await owner.call('jobCancel', { name: 'docs' });
  expect([(await running).outcome, call.notices[1]]).toEqual(['cancelled', 'after_failure: cancelled']);
  await expect(owner.call('jobCancel', { name: 'docs' })).rejects.toThrow(/not running/);
});

test('a missing source keeps its files, runs no "after", and in time is no success', async () => {
  const { grid, owner, source, run, restored } = await withDocs({ schedule: 'daily at 2:05', after: 'exit 1' });
  await run();
  fs.rmSync(source, { recursive: true });
  grid.skip(5 * DAY);
  expect(await run()).toMatchObject({ outcome: 'partial', message: expect.not.stringContaining('"after"') });
  expect(Object.keys(await restored())).toEqual(['a.txt']);
  expect(await attentionOf(owner)).toEqual(expect.arrayContaining(['job-partial', 'stale']));
});

test('a snapshot that no holder has yet is no success, and no trouble once they have it', async () => {
  const { owner, holders, source, run } = await withDocs({ after: 'exit 1' });
  await run();
  await switchOff(owner, holders[0]);
  writeTree(source, { b: 'two' });
  expect(await run()).toMatchObject({ outcome: 'partial', message: expect.stringMatching(/B. Not safe yet[^"]*$/) });
  await switchOn(owner, holders[0]);
  expect(await attentionOf(owner)).not.toContain('job-partial');
});

test('`status` shows a job that has stopped running, until the daemon has caught up', async () => {
  const { grid, owner } = await withDocs({ schedule: '@yearly' });
  const troubles = async () => (await attentionOf(owner)).filter((code) => /^job|stale/.test(code));
  await owner.stop();
  await owner.start({ daemon: true });
  await expect.poll(() => fs.existsSync(join(owner.paths.jobs, 'docs/history.json'))).toBe(true);
  await owner.set({ 'job.autoBackup.enabled': false });
  await owner.stop();
  grid.skip(400 * DAY);
  await owner.start();
  expect(await troubles()).toEqual(['job-overdue', 'stale']);
  await owner.stop();
  await owner.start({ daemon: true });
  await expect.poll(troubles).toEqual([]);
  expect(await owner.call('jobHistory', { name: 'docs' })).toMatchObject([{ trigger: 'catch-up', outcome: 'ok' }]);
});

test('verify and audit jobs fail on damage, and a lesser check does not hide that', async () => {
  const { owner, holders, source, run } = await withDocs();
  await addJobs(owner, { check: { type: 'verify', verify_job: 'docs' }, audit: { type: 'admin', action: 'audit' } });
  await run();
  const outcomes = async (...levels) => {
    const found = [];
    for (const level of levels) found.push((await run(level === 'all' ? 'audit' : 'check', level)).outcome);
    return found;
  };
  expect(await outcomes('data', 'disk', 'all')).toEqual(['ok', 'ok', 'ok']);
  writeTree(source, { 'a.txt': 'two' });
  expect(await outcomes('disk', 'catalog')).toEqual(['failed', 'ok']);
  expect(await attentionOf(owner)).toContain('job-failed');
  for (const shard of shardsBelow(holders[0].paths.held)) fs.rmSync(shard);
  expect(await outcomes('all', 'data')).toEqual(['failed', 'failed']);
});

test('each job has its own retention, and one that has left the config loses nothing', async () => {
  const { owner, source, run } = await withDocs({ 'keep.last': 2 });
  await owner.set(KEEP_ONE);
  await addJobs(owner, { tidy: { type: 'admin' } });
  const without = fs.readFileSync(owner.paths.config);
  await addJobs(owner, { old: { paths: [source] } });
  for (const version of ['1', '2', '3']) {
    for (const folder of [source, owner.paths.watched]) writeTree(folder, { version });
    for (const name of ['docs', 'old', 'autoBackup']) await run(name);
  }
  fs.writeFileSync(owner.paths.config, without);
  expect(await run('tidy')).toMatchObject({ outcome: 'ok' });
  const jobs = (await owner.call('snapshots')).map(({ job }) => job);
  expect(jobs.sort()).toEqual(['autoBackup', 'docs', 'docs', 'old', 'old', 'old']);
});

test('the watched folder is a job, and may lie anywhere', async () => {
  const { grid, owner } = await gridOf(1, { owner: { daemon: true } });
  const folder = writeTree(grid.newFolder(), { a: 'a', 'b.tmp': 'b' });
  await owner.set({ 'watch.folder': folder, 'watch.quiet': '10ms', 'job.autoBackup.exclude_regex': ['tmp$'] });
  const last = async () => (await owner.call('jobHistory', { name: 'autoBackup' })).at(-1);
  await expect.poll(last).toMatchObject({ trigger: 'watcher', outcome: 'ok', files: 1 });
  writeTree(folder, { c: 'c' });
  await expect.poll(last).toMatchObject({ files: 2 });
  expect(Object.keys(hashTree((await owner.restore()).files))).toEqual(['a', 'c']);
});

test('recovered commands do not run until `resume` has shown them', async () => {
  const { grid, owner, source, run } = await withDocs();
  const mark = join(grid.folder, 'mark');
  await run();
  await owner.set({ 'job.docs.before': `touch ${mark}`, 'notify.command.run': [['touch', mark]] });
  await owner.call('backup', { paths: [source] });
  const kit = await owner.kit();
  await owner.destroy();
  const heir = grid.empty();
  expect(hashTree(join((await heir.recover(kit)).to, source))).toEqual(hashTree(source));
  await heir.start();
  await expect(heir.call('jobRun', { name: 'docs' })).rejects.toThrow(/came with the recovery/);
  expect(await heir.call('notifyTest')).toMatchObject([{ ok: false }]);
  const reviewed = await heir.call('commandsToReview');
  expect(reviewed).toEqual([`job.docs.before: touch ${mark}`, `notify.command.run: touch ${mark}`]);
  await expect(heir.call('resume', { reviewed: reviewed.slice(1) })).rejects.toThrow(/not seen yet/);
  expect(fs.existsSync(mark)).toBe(false);
  await heir.call('resume', { reviewed });
  await heir.call('jobRun', { name: 'docs' });
  expect(fs.existsSync(mark)).toBe(true);
});

test('a regular expression that would backtrack for ever fails the run, and stops nothing else', async () => {
  const files = { 'a.txt': 'one', 'b.bak': 'two', ['a'.repeat(60) + '!']: 'three' };
  const { owner, run } = await withDocs({ exclude_regex: ['(?<=/)(a+)+$'] }, files);
  expect(await run()).toMatchObject({ outcome: 'failed', message: expect.stringMatching(/takes too long on .*a!/) });
  await owner.set({ 'job.docs.exclude_regex': ['(?<!a)\\.bak$', '(a+)+$'] });
  expect(await run()).toMatchObject({ outcome: 'ok', files: 2 });
});

test('a recovered recovery_folder takes no files until `resume` has shown it', async () => {
  const { grid, owner, run } = await withDocs();
  const elsewhere = grid.newFolder();
  await owner.set({ recovery_folder: elsewhere });
  await run();
  const kit = await owner.kit();
  await owner.destroy();
  const heir = grid.empty();
  await heir.recover(kit);
  await heir.start();
  expect(await heir.call('recoverFiles', { replace: true })).toMatchObject({ to: join(heir.paths.top, 'recovery') });
  const reviewed = await heir.call('commandsToReview');
  expect(reviewed).toEqual([expect.stringContaining(elsewhere)]);
  await heir.call('resume', { reviewed });
  expect(await heir.call('recoverFiles', { replace: true })).toMatchObject({ to: elsewhere });
});
