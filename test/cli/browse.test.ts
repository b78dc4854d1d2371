import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { userWithFolders } from '../support/ready-user.js';
import { noise, writeTree } from '../support/scratch.js';

test('odd names are escaped for people, exact in JSON, and can be typed back', async () => {
  const { user, disks } = await userWithFolders();
  const control = 'line\nbreak\x1b[31m\u009b';
  const stray = Buffer.from('stray\xff', 'latin1');
  writeTree(user.watched, { [control]: 'control' });
  fs.writeFileSync(Buffer.concat([Buffer.from(`${user.watched}/`), stray]), noise(1000));
  await user.json('backup');
  const shown = String.raw`autoBackup/line\x0abreak\x1b[31m\xc2\x9b`;
  // As release 0.1.0 showed it.
  expect((await user.run('cat', shown.replace(String.raw`\xc2`, ''))).stdout).toBe('control');
  expect((await user.run('cat', shown)).stdout).toBe('control');
  expect((await user.run('cat', String.raw`stray\xff`)).bytes).toEqual(noise(1000));

  fs.renameSync(disks[0], `${disks[0]}-unplugged`);
  const lines = (await user.run('ls')).stdout.trimEnd().split('\n');
  expect(lines.map((line) => line.split(' ').at(-1))).toEqual(['autoBackup/', shown, String.raw`autoBackup/stray\xff`]);
  const [first, second] = await user.json('ls', 'autoBackup', '--at', 'today');
  expect(first.path).toBe(`autoBackup/${control}`);
  expect(Buffer.from(second.pathBase64, 'base64').toString('latin1')).toBe('autoBackup/stray\xff');
});

test('excludes and a stream go through the command, and verify exits 3 on a change', async () => {
  const { user, folder } = await userWithFolders();
  writeTree(user.watched, { 'a.txt': 'a', 'b.log': 'b', 'c.tmp': 'c', large: 'x'.repeat(2000) });
  writeTree(folder, { list: Buffer.from('\uFEFF\r\n*.log\r\n', 'utf16le') });
  const flags = ['--exclude-file', join(folder, 'list'), '--exclude', '*.tmp', '--max-file-size', '1kB'];
  expect(await user.json('backup', ...flags)).toMatchObject({ files: 1, excluded: 3 });

  const { child, done } = user.spawn(['backup', '--stdin', 'dump.sql']);
  child.stdin.end(noise(300_000));
  expect((await done).code).toBe(0);
  expect((await user.run('cat', 'dump.sql')).bytes.equals(noise(300_000))).toBe(true);

  writeTree(user.watched, { 'a.txt': 'A' });
  const { code, stdout } = await user.run('verify', '--level', 'disk');
  expect([code, stdout.split('\n')[0]]).toEqual([3, 'M autoBackup/a.txt']);
});
