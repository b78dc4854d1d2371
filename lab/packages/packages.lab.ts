import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { MAIN, User } from '../../test/support/processes.js';
import { hashTree, noise, scratch, writeTree } from '../../test/support/scratch.js';
import { needRoot, needTools } from '../../test/support/tools.js';
import { CHECKOUT, packageFor } from '../support/packages.js';

const run = (line, options = {}) =>
  execFileSync(line[0], line.slice(1), { encoding: 'utf8', stdio: 'pipe', ...options });
const FILES = { 'notes/todo.txt': 'buy milk\n'.repeat(1000), 'photo.raw': noise(2_000_000) };

test('the .deb installs, runs the demo with no other Node, and is removed without a trace', (context) => {
  needTools(context, 'dpkg', 'dpkg-deb');
  needRoot(context);
  const folder = scratch();
  const root = writeTree(join(folder, 'root'), { 'var/lib/dpkg/status': fs.readFileSync('/var/lib/dpkg/status') });
  for (const name of ['updates', 'info']) fs.mkdirSync(join(root, 'var/lib/dpkg', name));
  const dpkg = (...args) => run(['dpkg', `--root=${root}`, `--log=${folder}/log`, ...args]);
  dpkg('--install', packageFor('linux-x64', folder));

  const tools = writeTree(join(folder, 'tools'), {});
  for (const name of ['dirname', 'readlink'])
    fs.symlinkSync(run(['sh', '-c', `command -v ${name}`]).trim(), join(tools, name));
  const env = { PATH: tools, HOME: folder, TMPDIR: folder, DIBS_DIR: join(folder, 'node') };
  const demo = JSON.parse(
    run([join(root, 'usr/bin/dibs'), 'demo', writeTree(join(folder, 'files'), FILES), '--json'], { env }),
  );
  expect(demo).toMatchObject({ identical: true });

  dpkg('--remove', 'dibs');
  expect(fs.existsSync(join(root, 'usr/lib/dibs'))).toBe(false);
});

test('the package for arm64 backs up and restores under qemu, and x64 reads what it wrote', async (context) => {
  needTools(context, 'dpkg-deb', 'qemu-aarch64-static');
  const folder = scratch();
  run(['dpkg-deb', '--extract', packageFor('linux-arm64', folder), folder]);
  const user = new User('pi', folder);
  user.node = join(folder, 'emulated');
  user.main = join(folder, 'usr/lib/dibs/dist/cli/main.js');
  const emulator = `qemu-aarch64-static -L /usr/aarch64-linux-gnu '${folder}/usr/lib/dibs/node'`;
  fs.writeFileSync(user.node, `#!/bin/sh\nexec ${emulator} "$@"\n`, { mode: 0o755 });
  const native = Object.assign(new User('pi', folder), { main: MAIN });

  await user.init('none');
  const disks = Array.from({ length: 9 }, (_, index) => join(folder, `disk${index}`));
  for (const disk of disks) await native.json('peer', 'add', '--folder', disk);
  const files = hashTree(writeTree(user.watched, FILES));
  expect(await user.json('backup')).toMatchObject({ files: 2, protection: 'protected' });
  expect((await user.run('doctor')).stdout).toMatch(/ok +install .*linux on arm64.*WebAssembly/);
  for (const disk of disks.slice(0, 2)) fs.rmSync(disk, { recursive: true });
  for (const [at, reader] of [user, native].entries()) {
    expect(await reader.json('restore', '--to', join(folder, `back${at}`))).toMatchObject({ leftOut: [] });
    expect(hashTree(join(folder, `back${at}/autoBackup`))).toEqual(files);
  }
});

test('the tarball installs with --ignore-scripts, and is whole', async () => {
  const folder = scratch();
  run(['git', 'clone', '--quiet', CHECKOUT, 'clone'], { cwd: folder });
  const tarball = run(['npm', 'pack', '--silent'], { cwd: join(folder, 'clone') }).trim();
  run(['npm', 'install', '--global', '--prefix', folder, '--ignore-scripts', join(folder, 'clone', tarball)]);
  const user = new User('owner', folder);
  user.main = join(folder, 'bin/dibs');
  expect(await user.json('demo', writeTree(join(folder, 'files'), FILES))).toMatchObject({ identical: true });
  await user.init('none');
  expect((await user.run('doctor')).stdout).toMatch(/ok +install .*by WebAssembly, and parity by JavaScript/);
});
