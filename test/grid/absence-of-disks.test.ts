import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { MINUTE } from '../../src/base/clock.js';
import { systemDisk } from '../../src/base/disk.js';
import { stateIn } from '../../src/base/state-file.js';
import { Directory } from '../../src/peer/directory.js';
import { prepareFolder } from '../../src/peer/store/folder-holder.js';
import { BarePeer, environment } from '../support/bare-peers.js';
import { gridOf, recordingCall } from '../support/grid.js';
import { memoryNetwork } from '../support/memory-network.js';
import { hashTree, noise, scratch } from '../support/scratch.js';
import { SteppedClock } from '../support/stepped-clock.js';

test('an unplugged disk is offline, its mount point stays empty, and it catches up when it is back', async () => {
  const { grid, owner } = await gridOf(0);
  const [folder, call] = [grid.newFolder(), recordingCall()];
  await owner.call('peerAdd', { folder, name: 'usb' }, call);
  expect(call.notices.join()).toMatch(/on the same disk/);
  owner.write({ first: noise(100_000) });
  await owner.call('backup');

  fs.renameSync(folder, `${folder}.away`);
  fs.mkdirSync(folder);
  const original = hashTree(owner.write({ second: 'second' }));
  expect(await owner.call('backup')).toMatchObject({ protection: 'pending' });
  expect(await owner.call('peerList')).toMatchObject([{ state: 'offline', shardsLost: 0 }]);
  expect(fs.readdirSync(folder)).toEqual([]);

  fs.rmdirSync(folder);
  fs.renameSync(`${folder}.away`, folder);
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected', unchanged: true, waitingShards: 0 });
  expect(hashTree((await owner.restore()).files)).toEqual(original);
});

test('another disk at the same mount point is not taken for the first', async () => {
  const { grid, owner } = await gridOf(0);
  const folder = grid.newFolder();
  await owner.call('peerAdd', { folder, name: 'monday' });
  fs.renameSync(folder, `${folder}.monday`);
  await owner.call('peerAdd', { folder, name: 'tuesday' });
  owner.write({ file: 'content' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'degraded', canLose: 0 });
  expect(await owner.call('peerList')).toMatchObject([{ online: false }, { online: true }]);
  await owner.call('peerEdit', { peer: 'monday', folder: `${folder}.monday` });
  expect(await owner.call('status')).toMatchObject({
    protection: 'protected',
    peers: [{ online: true }, { online: true }],
  });
});

test('a NAS whose file system hangs goes offline, and lets its callers leave', async () => {
  const [clock, disk, path] = [new SteppedClock(), { ...systemDisk }, scratch()];
  const env = environment({ clock, disk });
  const { network, identity } = await new BarePeer(memoryNetwork()).start();
  const id = await prepareFolder(path, identity.fingerprint, env);
  const contracts = stateIn({ peers: [{ kind: 'folder', id, path, getBytes: 1e6, deleteDelayMs: 0 }] });
  const directory = new Directory(contracts as never, network, () => 0, env);
  directory.start();
  await directory.changes.until(() => directory.entries()[0].presence === 'online');

  disk.read = () => new Promise(() => undefined);
  const leaving = new AbortController();
  const asked = directory.entries()[0].holder.info(leaving.signal);
  await clock.advance(MINUTE);
  directory.call();
  expect(directory.entries()[0].presence).toBe('offline');
  leaving.abort();
  await expect(asked).rejects.toThrow(/aborted/);
});
