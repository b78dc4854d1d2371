import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { User } from '../../test/support/processes.js';
import { runningUser, userWithFolders } from '../../test/support/ready-user.js';
import { hashTree, noise, scratch, shardsBelow, writeTree } from '../../test/support/scratch.js';
import { WindowsUser, wineFor } from './wine.js';

const { raw } = String;
const DEEP = `${'a long name for a folder/'.repeat(14)}end.txt`;
const FILES = { 'Ünï 😀/語.txt': 'text', 'large.bin': noise(12_000_000), [DEEP]: 'deep', empty: '' };

async function withDisk(wine, name) {
  const user = await new WindowsUser(wine, name).init('none');
  await user.json('peer', 'add', '--folder', `D:\\${name}`);
  return user;
}

const isProtected = (user) =>
  expect.poll(async () => (await user.json('status')).protection, { interval: 500 }).toBe('protected');

test('a daemon on Windows and one on Linux hold for each other, and each is recovered on the other system', async (context) => {
  const wine = wineFor(context);
  const windows = await (await new WindowsUser(wine, 'windows').init()).start();
  const [linux, third] = [await runningUser('linux'), await runningUser('third')];
  await windows.join(linux);
  await windows.join(third);
  const documents = writeTree(wine.at(raw`D:\My Documents`), FILES);
  await windows.json('add', raw`d:\my documents`);
  writeTree(linux.watched, FILES);
  for (const user of [windows, linux]) expect(await user.json('backup', '--wait')).toMatchObject({ files: 4 });
  expect(shardsBelow(windows.held).length).toBeGreaterThan(0);
  expect(await linux.json('audit', '--all')).toMatchObject({ holders: [{ outcome: 'passed' }] });
  await windows.json('kit', '--out', raw`C:\windows-kit.txt`);
  await linux.json('kit', '--out', wine.at(raw`C:\linux-kit.txt`));

  const drill = await windows.run('drill', '--kit', raw`C:\windows-kit.txt`, '--all');
  expect(drill).toMatchObject({ code: 0, stdout: expect.stringContaining('3 the same, 0 edited since, 0 not here') });

  // What a holder has acknowledged is there after a power cut.
  wine.cutPower();
  await windows.start();
  await linux.destroy();
  const heir = new WindowsUser(wine, 'heir');
  await heir.json('recover', '--kit', raw`C:\linux-kit.txt`, '--to', raw`\\nas\photos\back`, '--listen', 'none');
  expect(hashTree(wine.at(raw`\\nas\photos\back\autoBackup`))).toEqual(hashTree(documents));

  wine.cutPower();
  const to = join(scratch(), 'back');
  const kit = wine.at(raw`C:\windows-kit.txt`);
  const { stdout } = await new User('heir').run('recover', '--kit', kit, '--to', to, '--listen', 'none', '--json');
  expect(JSON.parse(stdout)).toMatchObject({ restored: 4, failedCount: 0, leftOut: [] });
  expect(hashTree(join(to, 'autoBackup/My Documents'))).toEqual(hashTree(documents));
  const modeOf = (path) => fs.statSync(join(to, 'autoBackup/My Documents', path)).mode & 0o777;
  expect([modeOf('Ünï 😀'), modeOf('empty')]).toEqual([0o700, 0o600]);
});

test('names that Windows forbids, or takes for one, come back under others, and are reported', async (context) => {
  const wine = wineFor(context);
  const { user, disks, folder } = await userWithFolders(1);
  const names = [
    'README',
    'Readme',
    'readme',
    'Docs/a',
    'docs/a',
    'a:b',
    'a%3Ab',
    'why?/x',
    'con.txt',
    'end.',
    '..\\..\\out',
  ];
  writeTree(user.watched, Object.fromEntries(names.map((name) => [name, name])));
  fs.writeFileSync(Buffer.from(`${user.watched}/caf\xe9`, 'latin1'), 'not UTF-8');
  await user.json('backup');
  await user.json('kit', '--out', join(folder, 'kit'));
  fs.cpSync(disks[0], wine.at(raw`D:\from-linux`), { recursive: true });

  const heir = new WindowsUser(wine, 'names');
  const from = ['--kit', `Z:${folder}/kit`, '--folder', raw`D:\from-linux`];
  const { renamed } = await heir.json('recover', ...from, '--to', raw`C:\names`, '--listen', 'none');
  const contents = () =>
    Object.keys(hashTree(wine.at(raw`C:\names`))).map((path) =>
      fs.readFileSync(join(wine.at(raw`C:\names`), path), 'utf8'),
    );
  expect(contents().sort()).toEqual([...names, 'not UTF-8'].sort());
  expect(renamed).toHaveLength(9);
  expect(renamed).toContainEqual({
    path: raw`C:\names\autoBackup\why%3F`,
    wanted: { path: raw`C:\names\autoBackup\why?` },
  });

  const again = await heir.run('restore', '--to', raw`C:\names`, '--delete', '--yes');
  expect(again.stderr).toContain(
    raw`Renamed for this system: C:\names\autoBackup\con.txt is C:\names\autoBackup\co%6E.txt`,
  );
  expect(again).toMatchObject({ code: 0, stdout: expect.stringContaining('12') });
  expect(contents()).toHaveLength(12);
});

test('sources on drives and shares are found in any case, go back in place, and a locked file is reported', async (context) => {
  const wine = wineFor(context);
  const user = await withDisk(wine, 'sources');
  const work = writeTree(wine.at(raw`C:\Work`), {
    'Mail.pst': 'mail',
    'Sub/Note.txt': 'note',
    'Sub/Skip.TMP': '',
    'Build/out/x': '',
  });
  const share = writeTree(wine.at(raw`\\nas\photos\2020`), { 'beach.jpg': 'beach' });
  fs.chmodSync(join(work, 'Sub/Note.txt'), 0o444);
  const locker = wine.script(
    raw`fs.openSync('C:/Work/Mail.pst', 0x10000002); console.log('locked'); setInterval(() => {}, 1e6)`,
  );
  await expect.poll(() => locker.output().stdout).toContain('locked');

  const backUp = () =>
    user.run('backup', 'c:/WORK/', raw`\\nas\photos\2020`, '--exclude', '*.tmp', '--exclude', raw`C:\Work\build\out`);
  const first = await backUp();
  expect(first).toMatchObject({ code: 3, stdout: expect.stringContaining('2 files') });
  expect(first.stderr).toContain(raw`C:\Work\Mail.pst: another program has it locked`);
  wine.cutPower();
  expect(await backUp()).toMatchObject({ code: 0, stdout: expect.stringContaining('3 files') });
  expect((await user.run('cat', raw`c:\work\sub\note.txt`)).stdout).toBe('note');
  expect((await user.run('find', raw`C:\Work\*\*.txt`)).stdout).toContain(raw`C:\Work\Sub\Note.txt`);

  const before = [hashTree(work), hashTree(share)];
  fs.rmSync(share, { recursive: true });
  fs.writeFileSync(join(work, 'Sub/Note.txt'), 'spoilt');
  fs.renameSync(join(work, 'Sub/Note.txt'), join(work, 'Sub/NOTE.txt'));
  writeTree(work, { extra: '' });
  const restored = await user.json('restore', '--in-place', '--replace', 'always', '--delete', '--yes');
  expect(restored).toMatchObject({ restored: 2, deleted: [{ path: raw`C:\Work\extra` }], leftOut: [] });
  expect([hashTree(work), hashTree(share)].map(Object.values)).toEqual(before.map(Object.values));
  await user.json('restore', '--path', raw`C:\work\sub\*.TXT`, '--to', raw`D:\copy`);
  expect(Object.keys(hashTree(wine.at(raw`D:\copy`)))).toEqual(['C/Work/Sub/Note.txt']);
});

test('the watcher sees changes behind link files, and no link hides another name', async (context) => {
  const wine = wineFor(context);
  const user = await withDisk(wine, 'watcher');
  await user.set({ 'watch.quiet': '200ms' });
  writeTree(wine.at(raw`C:\Letters`), { 'first.txt': 'one' });
  writeTree(wine.at(raw`C:\Loose`), { 'diary.txt': 'monday' });
  await user.json('add', raw`C:\Letters`, raw`C:\Loose\diary.txt`);
  await user.start();
  await isProtected(user);
  const stored = (path) => expect.poll(async () => (await user.run('cat', path)).stdout, { interval: 500 });

  await wine.script(
    "fs.writeFileSync('C:/Letters/second.txt', 'two'); fs.writeFileSync('C:/Loose/diary.txt', 'tuesday')",
  ).done;
  await stored(raw`autoBackup\Letters\second.txt`).toBe('two');
  await stored(raw`C:\Loose\diary.txt`).toBe('tuesday');

  writeTree(user.watched, { 'Letters/own.txt': 'a real folder of that name' });
  await stored('autoBackup/Letters/own.txt').toBe('a real folder of that name');
  await stored(raw`C:\Letters\first.txt`).toBe('one');
  await user.json('remove', raw`C:\Letters`);
  expect(fs.readdirSync(user.watched).sort()).toEqual(['Letters', 'diary.txt.dibs-link']);
  expect(fs.readdirSync(wine.at(raw`C:\Letters`))).toHaveLength(2);

  // As Notepad may save it.
  fs.writeFileSync(join(user.watched, 'Typed.dibs-link'), Buffer.from('\ufeff "c:\\Letters" \r\n', 'utf16le'));
  await stored('autoBackup/Typed/first.txt').toBe('one');
  fs.renameSync(wine.at(raw`C:\Letters`), wine.at(raw`C:\Moved`));
  expect(await user.run('backup')).toMatchObject({ code: 3, stderr: expect.stringContaining('leads nowhere') });
  await stored('autoBackup/Typed/first.txt').toBe('one');
});

test("a job's commands run in cmd.exe, and one that takes too long is ended with what it has started", async (context) => {
  const wine = wineFor(context);
  const user = await withDisk(wine, 'jobs');
  writeTree(wine.at(raw`C:\Job`), {
    'kept.txt': 'kept',
    'hold.js':
      "require('fs').openSync('C:/Job/kept.txt', 0x10000002); console.log('holding'); setInterval(() => {}, 1e6)",
  });
  const node = raw`"C:\Program Files\dibs\node.exe"`;
  const jobs = raw`
[job.work]
paths = ['C:\Job']
before = ['echo before %DIBS_JOB%> C:\Job\before.txt']
streams = ['rows.sql = echo rows']
[job.broken]
streams = ['half.sql = echo half&& exit 2']
[job.slow]
paths = ['C:\Job']
before = ['call ${node} C:\Job\hold.js']
hook_timeout = '5s'
`;
  fs.appendFileSync(join(user.dir, 'config.toml'), jobs);
  await user.start();
  await user.json('job', 'run', 'work');
  expect((await user.run('cat', raw`C:\Job\before.txt`)).stdout).toBe('before work\r\n');
  expect((await user.run('cat', '--job', 'work', '/rows.sql')).stdout).toBe('rows\r\n');
  expect((await user.run('job', 'run', 'broken')).code).not.toBe(0);
  expect((await user.run('job', 'run', 'slow')).code).not.toBe(0);
  expect((await user.run('job', 'log', 'slow')).stdout).toMatch(/holding.*was ended after/s);
  expect(await wine.script("fs.readFileSync('C:/Job/kept.txt')").done).toMatchObject({ code: 0 });
});

test('the pipe is closed to others, a pipe in its place is told nothing, and the daemon starts at logon', async (context) => {
  const wine = wineFor(context);
  // Wine's cmd.exe ignores `chcp`, and so misreads a path that is not ASCII.
  const user = await new WindowsUser(wine, 'service', raw`C:\100% & Co`).init('none');
  const { file, running } = await user.json('service', 'install');
  expect([file, running]).toEqual([expect.stringMatching(/\\Startup\\dibs\.cmd$/), true]);
  const [pipe] = fs.readFileSync(join(user.dir, 'control.sock'), 'latin1').split(' ');
  const named = JSON.stringify(pipe);
  const rights = `const { rightsOf, ownSid } = await load('platform/windows/calls.js');
    console.log(rightsOf(${named}).replace(ownSid(), 'USER'));
    const { isOpenToOthers } = await load('platform/privacy.js');
    console.log(String(await isOpenToOthers(${JSON.stringify(user.top)})), String(await isOpenToOthers('C:/Program Files')))`;
  expect((await wine.script(rights).done).stdout).toMatch(/^D:P?\(A;;\w+;;;USER\)\nfalse true\n$/);
  expect((await user.run('doctor')).stdout).toMatch(/ok +install .*win32.*WebAssembly.*ok +daemon.*ok +watches/s);

  wine.cutPower();
  const other = wine.script(`(await import('node:net')).createServer((socket) => {
    socket.on('error', () => {}).on('data', () => console.log('heard')).write('x'.repeat(16)); console.log('called');
  }).listen(${named}, () => console.log('listening'))`);
  await expect.poll(() => other.output().stdout).toContain('listening');
  expect(await user.json('status')).toMatchObject({ daemon: false });
  expect(other.output().stdout).toMatch(/^listening\n(called\n)+$/);

  expect(await wine.spawn(['cmd.exe', '/c', 'call', file]).done).toMatchObject({ code: 0 });
  expect(await user.json('status')).toMatchObject({ daemon: true });
  expect(await user.json('service', 'uninstall')).toMatchObject({ removed: true, problem: null });
  expect(await user.json('status')).toMatchObject({ daemon: false });
  expect((await wine.spawn([raw`C:\Program Files\dibs\dibs.cmd`, '--version']).done).stdout).toMatch(/^\d+\.\d+/);
});

test('the demo runs', async (context) => {
  const wine = wineFor(context);
  writeTree(wine.at(raw`C:\Demo`), { 'a/b.txt': 'text' });
  expect(await new WindowsUser(wine, 'demo').json('demo', raw`C:\Demo`)).toMatchObject({ identical: true, files: 2 });
});
