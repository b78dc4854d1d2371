import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DAY } from '../../src/base/clock.js';
import { systemDisk } from '../../src/base/disk.js';
import { inlineWorkers } from '../../src/base/workers.js';
import { checkBackup, checkKit } from '../../src/doctor/check-backup.js';
import { checkCalls } from '../../src/doctor/check-calls.js';
import { checkKey } from '../../src/doctor/check-key.js';
import { checkClock, checkDisk, checkWatches } from '../../src/doctor/check-machine.js';
import { parseKit } from '../../src/node/kit.js';
import { gridOf, TestGrid } from '../support/grid.js';
import { scratch, writeTree } from '../support/scratch.js';

const { signal } = new AbortController();
const finding = (verdict, text) => ({ verdict, message: expect.stringContaining(text) });

test('the key, the kit and the backup pass only when they would serve', async () => {
  const { grid, owner, holders } = await gridOf(1);
  const status = () => owner.call('status');
  const pageOf = async (text) => ({
    kit: await parseKit(Buffer.from(text), 'The kit', undefined),
    ways: await owner.call('doctorWays'),
  });
  expect(checkBackup(await status())).toMatchObject(finding('failed', 'no snapshot'));
  expect(checkKit(await status())).toMatchObject({ verdict: 'failed', mend: expect.stringContaining('dibs kit') });

  owner.write({ a: 'one' });
  await owner.call('backup');
  expect(checkBackup(await status()).message).toMatch(/does not make it safe\.$/);
  const kit = await owner.call('kit');
  await owner.call('kitSaved', { ways: kit.ways });
  expect(checkBackup(await status()).verdict).toBe('ok');
  expect(checkKit(await status()).verdict).toBe('ok');
  expect(checkKit(await status(), await pageOf(kit.text)).verdict).toBe('ok');
  expect(checkKit(await status(), await pageOf(await holders[0].kit()))).toMatchObject(finding('failed', 'another'));
  await grid.addHolders(owner, 1);
  await owner.call('peerRemove', { peer: 'h1' });
  expect(checkKit(await status(), await pageOf(kit.text))).toMatchObject(finding('failed', 'no holder'));

  const key = () => checkKey(owner.paths, undefined, 'Mend it.');
  expect((await key()).verdict).toBe('ok');
  fs.chmodSync(owner.paths.key, 0o644);
  expect(await key()).toMatchObject({ verdict: 'warning', mend: expect.stringContaining('chmod') });
  fs.copyFileSync(holders[0].paths.key, owner.paths.key);
  expect(await key()).toMatchObject(finding('failed', 'not the key of this node'));
});

test('the disk, the clock and the watches', async () => {
  const folder = writeTree(scratch(), { 'top/a/b/file': '', 'linked/c/file': '' });
  const disk = { ...systemDisk, freeBytes: async () => 1000 };
  const owing = (giveBytes) => ({ peers: [{ giveBytes, heldBytes: 100 }] }) as never;
  expect((await checkDisk(folder, disk, 500, owing(600))).verdict).toBe('ok');
  expect(await checkDisk(folder, disk, 500, owing(601))).toMatchObject(finding('warning', 'promised'));
  expect(await checkDisk(folder, disk, 1001)).toMatchObject(finding('failed', 'min_free'));
  expect(await checkDisk(join(folder, 'gone'), disk, 0)).toMatchObject(finding('failed', 'Cannot write'));
  expect(fs.readdirSync(folder).sort()).toEqual(['linked', 'top']);

  const now = Date.now();
  const verdicts = [true, false, undefined].map((synchronised) => checkClock(now, synchronised).verdict);
  expect(verdicts).toEqual(['ok', 'warning', 'unchecked']);
  expect(checkClock(now - DAY, true, { latestSnapshotTime: new Date(now).toISOString() } as never).verdict).toBe(
    'failed',
  );

  const top = join(folder, 'top');
  fs.symlinkSync(join(folder, 'linked'), join(top, 'followed'));
  fs.symlinkSync(folder, join(top, 'a/not-followed'));
  const watches = (limit, status = undefined) => checkWatches(top, limit, status, inlineWorkers);
  expect(await watches(100)).toMatchObject(finding('ok', 'has 5 folders'));
  expect(await watches(4)).toMatchObject({ verdict: 'warning', mend: expect.stringContaining('max_user_watches') });
  expect((await watches(undefined)).verdict).toBe('unchecked');
  expect((await watches(100, { attention: [{ code: 'watches' }] })).verdict).toBe('failed');
  expect((await checkWatches(join(folder, 'gone'), 100, undefined, inlineWorkers)).verdict).toBe('failed');
});

test('only a call from elsewhere shows that peers can dial the node', async () => {
  const grid = new TestGrid();
  const network = grid.startTransport;
  const peer = await grid.add('peer');
  const owner = await grid.add('owner');
  let remoteHost = '127.0.0.1';
  const fromHost = (listen, accept) =>
    network(listen, (link) => accept(Object.defineProperty(link, 'remoteHost', { value: remoteHost })));
  await owner.stop();
  grid.startTransport = fromHost;
  await owner.start();
  const calls = () => checkCalls(owner.node, network, signal);

  expect(await calls()).toMatchObject(finding('unchecked', `answers at ${owner.listen}`));
  await owner.set({ announce: peer.listen });
  expect(await calls()).toMatchObject(finding('warning', `does not answer at ${peer.listen}`));
  await owner.set({ announce: 'auto' });

  remoteHost = '192.0.2.7';
  await peer.trade(owner);
  remoteHost = '127.0.0.1';
  expect(await calls()).toMatchObject(finding('ok', 'A call from 192.0.2.7'));

  await owner.call('peerEdit', { peer: 'peer', mode: 'passive' });
  await peer.stop();
  await expect.poll(calls).toMatchObject(finding('warning', 'peer must call'));
  await owner.set({ listen: 'none' });
  expect(await calls()).toMatchObject(finding('failed', 'peer cannot be dialled either'));
});
