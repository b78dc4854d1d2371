// A disk that stops answering, as a NAS does when it is switched off. Nothing in this process touches it meanwhile.
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { webhookServer } from '../../test/support/jobs.js';
import { runningUser, userWithFolders } from '../../test/support/ready-user.js';
import { noise, writeTree } from '../../test/support/scratch.js';
import { mountDisk } from '../support/mounts.js';

async function outcomeOf(user, ...args) {
  const { code, stdout, stderr } = await user.run(...args, '--json');
  expect(stdout, stderr).not.toBe('');
  return { code, ...JSON.parse(stdout) };
}

const isOnline = async (user, name) =>
  (await outcomeOf(user, 'status')).peers.find((peer) => peer.name === name).online;

test('a folder holder that hangs is offline, all else goes on, and it catches up when it wakes', async (context) => {
  const nas = await mountDisk(context, 'bindfs');
  const { user } = await userWithFolders(2);
  await user.json('peer', 'add', '--folder', join(nas.path, 'backup'), '--name', 'nas');
  await user.set({ 'notify.webhook.url': (await webhookServer()).url, 'watch.quiet': '1h' });
  writeTree(user.watched, { first: noise(1e6) });
  await user.start();
  expect(await user.json('backup')).toMatchObject({ protection: 'protected' });

  nas.hang();
  writeTree(user.watched, { second: 'while it hangs' });
  expect(await outcomeOf(user, 'backup')).toMatchObject({ code: 3, protection: 'degraded', problems: [] });
  expect(await isOnline(user, 'nas')).toBe(false);
  expect((await user.run('cat', 'second')).stdout).toBe('while it hangs');
  user.daemon.kill('SIGTERM');
  expect(await once(user.daemon, 'exit')).toEqual([0, null]);

  await user.start();
  expect(await outcomeOf(user, 'backup')).toMatchObject({ protection: 'degraded' });
  nas.wake();
  await expect.poll(async () => (await outcomeOf(user, 'status')).protection, { interval: 1000 }).toBe('protected');
});

test('a source that hangs keeps its last good version, and the others are backed up', async (context) => {
  const nas = await mountDisk(context, 'bindfs');
  const { user } = await userWithFolders();
  await user.json('add', writeTree(join(nas.path, 'photos'), { cat: 'cat' }));
  await user.set({ 'watch.quiet': '100ms' });
  await user.start();
  await user.json('backup');

  nas.hang();
  writeTree(user.watched, { letter: 'letter' });
  expect(await outcomeOf(user, 'backup')).toMatchObject({
    code: 3,
    files: 2,
    problems: [{ outcome: 'kept', reason: 'its disk does not answer' }],
  });
  expect((await user.json('sources')).at(-1)).toMatchObject({ state: 'missing', files: 1 });
  nas.wake();
  writeTree(join(nas.path, 'photos'), { dog: 'dog' });
  await expect.poll(() => outcomeOf(user, 'backup')).toMatchObject({ code: 0, files: 3 });
});

test('a restore onto a disk that hangs ends, and says why', async (context) => {
  const nas = await mountDisk(context, 'bindfs');
  const { user } = await userWithFolders();
  writeTree(user.watched, { letter: 'letter' });
  await user.json('backup');
  nas.hang();
  const restore = () => user.run('restore', '--to', join(nas.path, 'out'));
  expect(await restore()).toMatchObject({ code: 1, stderr: expect.stringContaining('does not answer') });
  nas.wake();
  await restore();
  expect(fs.readFileSync(join(nas.path, 'out/autoBackup/letter'), 'utf8')).toBe('letter');
});

test('a friend whose held folder hangs has lost nothing, and its own backup goes on', async (context) => {
  const nas = await mountDisk(context, 'bindfs');
  const [owner, friend] = [await runningUser('owner'), await runningUser('friend')];
  await friend.json('stop');
  fs.rmSync(friend.held, { recursive: true, force: true });
  fs.symlinkSync(nas.path, friend.held);
  await friend.start();
  await owner.join(friend, '100MB');
  writeTree(owner.watched, { letter: 'letter' });
  await owner.json('backup');

  nas.hang();
  expect(await outcomeOf(owner, 'audit')).toMatchObject({
    protection: 'protected',
    holders: [{ outcome: 'offline', lostShards: 0 }],
  });
  writeTree(friend.watched, { diary: 'diary' });
  expect(await friend.json('backup')).toMatchObject({ protection: 'protected' });
  nas.wake();
  await expect.poll(async () => (await outcomeOf(owner, 'audit')).holders[0].outcome).toBe('passed');
});
