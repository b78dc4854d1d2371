import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { User } from '../support/processes.js';
import { runningUser, userWithFolders } from '../support/ready-user.js';
import { filesBelow, hashTree, noise, scratch, writeTree } from '../support/scratch.js';

function expectClearError({ code, stderr }, wantedCode, pattern) {
  expect(stderr).toMatch(pattern);
  expect(stderr.trimEnd().split('\n').length).toBeLessThanOrEqual(2);
  expect(code).toBe(wantedCode);
}

test('two friends: start, swap space, drop a file in, lose the machine, recover', async () => {
  const [alice, bob] = [await new User('alice').init(), await runningUser('bob')];
  const kit = join(scratch(), 'kit.txt');
  await alice.set({ 'watch.quiet': '100ms' });
  const { pid } = await alice.json('start');
  expect(fs.readFileSync(join(alice.dir, 'daemon.pid'), 'utf8')).toBe(`${pid}\n`);
  expect(await alice.join(bob, '1GB')).toMatchObject({ name: 'bob', giveBytes: 1e9, getBytes: 1e9 });
  const original = hashTree(writeTree(alice.watched, { 'photo.jpg': noise(300_000) }));
  await expect.poll(async () => (await alice.json('status')).protection).toBe('protected');
  expect((await alice.run('status')).stdout).toMatch(
    /^Not safe\. No usable recovery kit.*\n.*dibs kit --out FILE\nThe holders have taken every shard .*"Protected".* does not make it safe/,
  );
  const checked = async () => (await alice.run('status', '--check')).code;
  expect([await checked(), (await alice.run('status')).code]).toEqual([1, 0]);
  await alice.json('kit', '--out', kit);
  await expect.poll(checked).toBe(0);
  expect((await alice.run('status')).stdout).toMatch(/^Safe\. .*\nAt the holders: Protected\. /);
  await alice.json('peer', 'edit', 'bob', '--site', 'here');
  expect(await checked()).toBe(3);
  await alice.json('peer', 'edit', 'bob', '--site', 'leeds');
  const [ours, theirs] = [await alice.json('status'), await bob.json('status')];
  expect(ours).toMatchObject({ canLose: 0, attention: [], peers: [{ name: 'bob', online: true, mode: 'active' }] });
  expect(ours.peers[0].storedBytes).toBeGreaterThan(300_000);
  expect(theirs.peers[0].heldBytes).toBe(ours.peers[0].storedBytes);
  for (const path of [alice.dir, kit, join(alice.dir, 'key.asc')]) expect(fs.statSync(path).mode & 0o077).toBe(0);

  expect(await alice.json('stop')).toEqual({ stopped: true });
  expect(fs.existsSync(join(alice.dir, 'daemon.pid'))).toBe(false);
  expect(await alice.json('backup')).toMatchObject({ snapshot: ours.latestSnapshot, sentBytes: 0 });
  expect(await alice.json('snapshots')).toMatchObject([{ id: ours.latestSnapshot, job: 'autoBackup' }]);

  await alice.destroy();
  await alice.json('recover', '--kit', kit);
  expect(hashTree(join(alice.dir, 'recovery/autoBackup'))).toEqual(original);
  await alice.start();
  expect(await alice.json('resume')).toMatchObject({ resumed: true });
  writeTree(bob.watched, { reply: 'thanks' });
  expect(await bob.json('backup', '--wait')).toMatchObject({ protection: 'protected' });
});

test('a port in use, a second daemon, a second node and no peers each get a clear error', async () => {
  const first = await runningUser('first');
  const second = await new User('second').init(first.address);
  expectClearError(await second.run('start'), 1, /Cannot listen on 127.0.0.1:\d+: the port is in use/);
  expect(fs.existsSync(join(second.dir, 'daemon.pid'))).toBe(false);
  expectClearError(await first.run('start'), 1, new RegExp(`already running, as process ${first.daemon.pid}`));
  const key = fs.readFileSync(join(first.dir, 'key.asc'));
  expectClearError(await first.run('init'), 1, /never overwrites/);
  expect(fs.readFileSync(join(first.dir, 'key.asc'))).toEqual(key);
  writeTree(first.watched, { file: 'text' });
  expectClearError(await first.run('backup'), 1, /no peers yet/);
  expect(await first.json('status')).toMatchObject({ protection: 'none', daemon: true });

  await first.kill();
  await first.start();
  expectClearError(await new User('nobody').run('status'), 1, /no node in .*\n.*dibs init/);
});

test('a damaged kit and a wrong passphrase get a clear error, and leave nothing behind', async () => {
  const { user, folder } = await userWithFolders();
  const [kit, broken, right, wrong] = ['kit', 'broken', 'right', 'wrong'].map((name) => join(folder, name));
  writeTree(folder, { right: 'sesame\n', wrong: 'barley\n' });
  const original = hashTree(writeTree(user.watched, { file: 'text' }));
  await user.json('backup');
  expectClearError(await user.run('kit', '--out', right), 2, /not a kit of this node[^]*--yes/);
  await user.json('kit', '--out', kit, '--passphrase-file', right);
  fs.writeFileSync(broken, fs.readFileSync(kit, 'utf8').replace(/^03 ../m, '03 '));

  const heir = new User('heir');
  expectClearError(await heir.run('recover', '--kit', broken), 1, /damaged: line 03/);
  expectClearError(
    await heir.run('recover', '--kit', kit, '--passphrase-file', wrong),
    1,
    /Wrong passphrase for the kit/,
  );
  expectClearError(await heir.run('recover', '--kit', '/dev/zero'), 2, /too large/);
  expect(fs.existsSync(heir.dir)).toBe(false);
  await heir.json('recover', '--kit', kit, '--passphrase-file', right);
  expect(hashTree(join(heir.dir, 'recovery/autoBackup'))).toEqual(original);
});

test('a kit that is written to /dev/null is refused, and does not count as saved', async () => {
  const { user, folder } = await userWithFolders();
  const link = join(folder, 'link');
  fs.symlinkSync('/dev/null', link);
  for (const out of ['/dev/null', link]) expectClearError(await user.run('kit', '--out', out), 2, /is kept nowhere/);
  expect((await user.json('status')).kitSaved).toBe(false);
  await user.json('kit', '--out', join(folder, 'kit'));
  expect((await user.json('status')).kitSaved).toBe(true);
});

test('wrong usage exits with 2, and --json still gives one document', async () => {
  const user = await new User('user').init('none');
  expectClearError(await user.run('bakcup'), 2, /Did you mean backup/);
  expectClearError(await user.run('config', 'set', 'keep.lats', '3'), 2, /Did you mean keep.last/);
  const { code, stdout } = await user.run('invite', '--give', 'lots', '--get', '1GB', '--json');
  expect([code, JSON.parse(stdout)]).toEqual([2, { error: expect.stringContaining('not a size'), exitCode: 2 }]);
});

test('commands work side by side without a daemon, and in a folder too deep for a socket', async () => {
  const folder = scratch();
  const user = await new User('user', join(folder, 'long'.repeat(40))).init('none');
  await user.json('peer', 'add', '--folder', join(folder, 'disk'));
  writeTree(user.watched, { file: noise(2_000_000) });
  const results = await Promise.all([
    user.json('backup'),
    user.json('status'),
    user.json('backup'),
    user.json('snapshots'),
  ]);
  expect(results[0].snapshot).toBe(results[2].snapshot);
  await user.start();
  expect(await user.json('status')).toMatchObject({ daemon: true, protection: 'protected' });
});

test('a backup that is interrupted exits with 130 and makes no snapshot', async () => {
  const { user, disks } = await userWithFolders();
  const { child, done } = user.spawn(['backup', '--stdin', 'dump']);
  child.stdin.on('error', () => undefined).write(noise(20_000_000));
  await expect.poll(() => filesBelow(disks[0]).some((path) => path.endsWith('.0'))).toBe(true);
  child.kill('SIGINT');
  expect((await done).code).toBe(130);
  expect(await user.json('snapshots')).toEqual([]);
});

test('the demo recovers a folder, and leaves no trace in it or elsewhere', async () => {
  const [folder, temporary, user] = [
    writeTree(scratch(), { 'a/b': noise(100_000), c: 'text' }),
    scratch(),
    new User('user'),
  ];
  const stamps = () => [folder, ...filesBelow(folder)].map((path) => fs.statSync(path).ctimeMs);
  const before = stamps();
  user.env = { TMPDIR: temporary };
  const { code, stdout, stderr } = await user.run('demo', folder, '--json');
  expect(code, stderr).toBe(0);
  expect(stderr).toMatch(/^ +Safe\. If this machine .*\n +At the holders: Protected\./m);
  const result = JSON.parse(stdout);
  expect(result).toMatchObject({ identical: true, files: 3 });
  expect(result.changeSentBytes).toBeLessThan(result.sentBytes / 4);
  expect(stamps()).toEqual(before);
  expect([fs.readdirSync(temporary), fs.existsSync(user.dir)]).toEqual([[], false]);
});
