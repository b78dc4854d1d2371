import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { accountNumber } from '../../src/platform/accounts.js';
import { ownerWithSource, tarOf } from '../support/backups.js';
import {
  expectSameTree,
  FIDELITY_TOOLS,
  KINDS_FOR_ANYONE,
  KINDS_FOR_ROOT,
  mount,
  shell,
} from '../support/file-kinds.js';
import { noise } from '../support/scratch.js';
import { needRoot, needTools } from '../support/tools.js';

const [MiB, GiB] = [2 ** 20, 2 ** 30];
const TAR = "tar --xattrs --xattrs-include='*' --acls --warning=no-timestamp";
const diskBytes = (path) => fs.statSync(path).blocks * 512;

async function everyKind(context) {
  needTools(context, ...FIDELITY_TOOLS, 'setcap');
  const setup = await ownerWithSource();
  shell(setup.source, KINDS_FOR_ANYONE + (process.getuid() === 0 ? KINDS_FOR_ROOT : ''));
  expect(await setup.backUp()).toMatchObject({ problems: [], protection: 'protected' });
  return setup;
}

test('every kind of file comes back the same, says rsync, find and GNU tar', async (context) => {
  const { source, restore } = await everyKind(context);
  const { copy, to, ...report } = await restore();
  expect(report).toMatchObject({ failed: [], leftOut: [] });
  expectSameTree(source, copy);
  expect(shell(source, `${TAR} --posix -cf - . | ${TAR} --compare -C ${copy} 2>&1`)).toBe('');
  expect(diskBytes(join(copy, 'holes')) + diskBytes(join(copy, 'all-hole'))).toBeLessThan(MiB);

  for (const replace of ['never', 'always']) {
    expect(await restore({ to, replace })).toMatchObject({ failed: [], leftOut: [], kept: [] });
    expectSameTree(source, copy);
  }
});

test('GNU tar finds the archive equal to the original, and unpacks it to the same', async (context) => {
  const { grid, owner, source } = await everyKind(context);
  const { archive: input } = await tarOf(owner);
  expect(shell('/', `${TAR} --compare 2>&1`, { input })).toBe('');
  const to = grid.newFolder();
  shell(to, `${TAR} -xp`, { input });
  expectSameTree(source, join(to, source));
  expect(diskBytes(join(to, source, 'holes'))).toBeLessThan(MiB);
});

test('a sparse file of 20 GiB, with data on both sides of 4 GiB, costs only its data', async (context) => {
  needTools(context, 'tar');
  const { grid, owner, source, backUp, restore } = await ownerWithSource();
  const stretches = [0, 4 * GiB - 300_000, 19 * GiB].map((at) => ({ at, bytes: noise(600_000, at) }));
  const fd = fs.openSync(join(source, 'disk.img'), 'w');
  for (const { at, bytes } of stretches) fs.writeSync(fd, bytes, 0, bytes.length, at);
  fs.ftruncateSync(fd, 20 * GiB);
  fs.closeSync(fd);
  const { bytes, sentBytes } = await backUp();
  expect(bytes).toBe(20 * GiB);
  expect(sentBytes).toBeLessThan(2 * MiB);

  const unpacked = grid.newFolder();
  const { archive } = await tarOf(owner, {}, 4 * MiB);
  shell(unpacked, 'tar -x', { input: archive });
  for (const folder of [(await restore()).copy, join(unpacked, source)]) {
    const path = join(folder, 'disk.img');
    expect(fs.statSync(path).size).toBe(20 * GiB);
    expect(diskBytes(path)).toBeLessThan(3 * MiB);
    const copy = fs.openSync(path, 'r');
    for (const { at, bytes } of stretches) {
      const found = Buffer.alloc(bytes.length);
      fs.readSync(copy, found, 0, found.length, at);
      expect(found.equals(bytes)).toBe(true);
    }
    fs.closeSync(copy);
  }
});

test('a tree three times deeper than PATH_MAX comes back', async (context) => {
  needTools(context, 'bash', 'find');
  const { owner, source, backUp, restore } = await ownerWithSource();
  const dig = `for (let depth = 0; depth < 300; depth++) { fs.mkdirSync('d'.repeat(40)); process.chdir('d'.repeat(40)); }
    fs.writeFileSync('large', fs.readFileSync(0)); fs.writeFileSync('small', 'small');
    fs.linkSync('small', 'twin'); fs.symlinkSync('small', 'link');`;
  execFileSync(process.execPath, ['-e', dig], { cwd: source, input: noise(6_000_000) });
  expect(await backUp()).toMatchObject({ files: 4, problems: [] });
  const { copy, to, ...report } = await restore();
  expect(report).toMatchObject({ restored: 4, failed: [], leftOut: [] });
  const describe = (folder) =>
    shell(
      folder,
      String.raw`PATH=/usr/bin:/bin find . -printf '%d %f %m %n %T@ %l\n' -type f -execdir cksum {} \; | sort`,
    );
  expect(describe(copy)).toBe(describe(source));
  expect(await restore({ to })).toMatchObject({ alreadyThere: 4 });
  expect(await owner.call('compareWithDisk')).toMatchObject({ ok: true });
});

test('a socket is passed over', async () => {
  const { source, backUp, stored } = await ownerWithSource({ file: 'x' });
  const server = createServer().listen(join(source, 'socket'));
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  expect(await backUp()).toMatchObject({ problems: [] });
  expect(await stored()).toEqual(['file']);
});

test('an owner is found by name first, and by number if the name is unknown', () => {
  expect(accountNumber('user', 'root', 4321)).toBe(0);
  expect(accountNumber('group', 'root', 4321)).toBe(0);
  expect(accountNumber('user', 'no-such-user', 4321)).toBe(4321);
});

test('on a file system without attributes the content comes back, and the rest is named', async (context) => {
  needRoot(context);
  needTools(context, ...FIDELITY_TOOLS);
  const { grid, source, backUp, restore } = await ownerWithSource({ file: 'content' });
  shell(source, 'setfattr -n user.note -v x file; setfacl -m u:12345:r file');
  await backUp();
  const to = grid.newFolder();
  mount(context, to, 'ramfs');
  const { copy, leftOut } = await restore({ to });
  expect(fs.readFileSync(join(copy, 'file'), 'utf8')).toBe('content');
  expect(leftOut.map(({ what }) => what)).toEqual([
    'attribute user.note (the file system does not support it)',
    'ACL (the file system does not support it)',
  ]);
});
