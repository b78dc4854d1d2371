import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { systemDisk } from '../../src/base/disk.js';
import { Unreachable } from '../../src/peer/holder.js';
import { gridOf } from '../support/grid.js';
import { folderOnOtherDisk, hasOtherDisk } from '../support/disks.js';
import { scratch } from '../support/scratch.js';
import { backedUp, memberOf, never, switchOff, switchOn } from '../support/upkeep.js';

async function backedUpTo(owner, disks) {
  for (const folder of disks) await owner.call('peerAdd', { folder });
  owner.write({ file: 'text' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
}

function erase(folder) {
  for (const name of fs.readdirSync(folder)) fs.rmSync(join(folder, name), { recursive: true });
}

async function livenessAt(owner) {
  await owner.node.goOnline();
  await owner.node.grid.refresh(never);
  return (await owner.call('peerList')).map(({ liveness }) => liveness);
}

async function restart(machine) {
  await machine.stop();
  await machine.start();
}

test.each(['running', 'stopped'])('disks that are erased while the node is %s stop counting at once', async (when) => {
  const { grid, owner } = await gridOf(0);
  const disks = [grid.newFolder(), grid.newFolder(), grid.newFolder()];
  await backedUpTo(owner, disks);
  if (when === 'stopped') await owner.stop();
  disks.forEach(erase);
  if (when === 'stopped') await owner.start();

  const result = await owner.call('audit');
  expect(result.protection).not.toBe('protected');
  expect(result.verdict.level).toBe('unsafe');
  expect(await livenessAt(owner)).toEqual(Array(3).fill('displaced'));
});

test('an erased disk stays in doubt when it is unplugged, and counts again with its marker', async () => {
  const { grid, owner } = await gridOf(0);
  const [disk, other, copy] = [grid.newFolder(), grid.newFolder(), grid.newFolder()];
  await backedUpTo(owner, [disk, other]);
  fs.cpSync(disk, copy, { recursive: true });
  erase(disk);
  expect(await livenessAt(owner)).toEqual(['displaced', 'present']);

  fs.rmdirSync(disk);
  await restart(owner);
  expect(await livenessAt(owner)).toEqual(['displaced', 'present']);
  fs.renameSync(copy, disk);
  expect(await owner.call('audit')).toMatchObject({ protection: 'protected' });
  expect(await livenessAt(owner)).toEqual(['present', 'present']);
});

test.runIf(hasOtherDisk)('an empty mount point is silence, and the disk without its folder is evidence', async () => {
  const { grid, owner } = await gridOf(0);
  const disk = folderOnOtherDisk();
  const mount = grid.newFolder();
  fs.symlinkSync(disk, mount);
  await backedUpTo(owner, [join(mount, 'backup')]);

  fs.unlinkSync(mount);
  fs.mkdirSync(join(mount, 'backup'), { recursive: true });
  expect(await livenessAt(owner)).toEqual(['silent']);
  fs.rmSync(mount, { recursive: true });
  expect(await livenessAt(owner)).toEqual(['silent']);

  erase(disk);
  fs.symlinkSync(disk, mount);
  expect(await livenessAt(owner)).toEqual(['displaced']);
});

test('a disk that takes its turn at the path, or a marker that cannot be read, is only silence', async () => {
  const { grid, owner } = await gridOf(0);
  const [turns, unreadable] = [grid.newFolder(), grid.newFolder()];
  await backedUpTo(owner, [turns, unreadable]);
  fs.renameSync(turns, `${turns}.monday`);
  await owner.call('peerAdd', { folder: turns, name: 'tuesday' });
  owner.env.disk = {
    ...systemDisk,
    read: (path, most) =>
      path.startsWith(unreadable) ? Promise.reject(new Error('EIO')) : systemDisk.read(path, most),
  };
  expect(await livenessAt(owner)).toEqual(['silent', 'silent', 'present']);
});

test('a path that is missing is on the file system of the folder above it', async () => {
  const folder = scratch();
  const { fileSystem } = await systemDisk.placeOf(folder);
  expect(await systemDisk.placeOf(join(folder, 'no', 'such'))).toEqual({ fileSystem, folder: undefined });
});

test('an audit notices a peer whose store was erased', async () => {
  const { owner, holders } = await backedUp(3);
  for (const holder of holders) erase(holder.paths.held);
  const result = await owner.call('audit');
  expect(result.holders.map(({ outcome }) => outcome)).toEqual(Array(3).fill('failed'));
  expect(result.protection).not.toBe('protected');
});

test('a holder that is absent from an audit has missed it, until its next contact', async () => {
  const { owner, holders } = await backedUp(2);
  const missed = () => holders.map((holder) => memberOf(owner, holder).record.missedAudit);
  await switchOff(owner, holders[0]);
  expect(missed()).toEqual([false, false]);
  await owner.call('audit');
  await restart(owner);
  expect(missed()).toEqual([true, false]);
  await switchOn(owner, holders[0]);
  expect(missed()).toEqual([false, false]);
});

test('a holder that stays connected and does not answer an audit has missed it', async () => {
  const { owner, holders } = await backedUp(1);
  const { holder, record } = memberOf(owner, holders[0]);
  const { prove } = holder;
  holder.prove = () => Promise.reject(new Unreachable('No answer.'));
  expect(await owner.call('audit')).toMatchObject({ holders: [{ outcome: 'offline' }] });
  expect(record.missedAudit).toBe(true);
  holder.prove = prove;
  expect(await owner.call('audit')).toMatchObject({ holders: [{ outcome: 'passed' }] });
  expect(record.missedAudit).toBe(false);
});
