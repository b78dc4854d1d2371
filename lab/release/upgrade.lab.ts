import { statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { RELEASES } from '../../test/release/support/frozen.js';
import { CURRENT, mainOf } from '../../test/release/support/stage.js';
import { User } from '../../test/support/processes.js';
import { hashTree, scratch, shardsBelow, writeTree } from '../../test/support/scratch.js';
import { builtRelease, runningUserOf } from './builds.js';
import { expectAuditPasses, expectRestores, writeFiles } from './files.js';

/** A shard that is sent again gets a new name or a new time, even though its bytes may be the same. */
function shardsWithTimes(...folders: string[]) {
  return folders.flatMap(shardsBelow).map((path) => [path, statSync(path).mtimeMs]);
}

/** What a user would look at to see that nothing has been forgotten. */
async function memoryOf(user: User) {
  const peers = await user.json('peer', 'list');
  return {
    snapshots: await user.json('snapshots'),
    runs: await user.json('job', 'history', 'mail'),
    settings: await user.json('config', 'get'),
    contracts: peers.map(({ name, id, giveBytes, getBytes }) => ({ name, id, giveBytes, getBytes })),
    kitSaved: (await user.json('status')).kitSaved,
  };
}

test.for(RELEASES)('a node of $name is upgraded in place, and carries on', async (release, context) => {
  const released = await builtRelease(context, release);
  const folder = scratch();
  const disk = join(folder, 'disk');
  const mail = writeTree(join(folder, 'mail'), { inbox: 'Dear friend' });

  // The release makes a node with history, a job, a kit, and shards that it holds for a friend.
  const friend = await runningUserOf(released, 'friend');
  const user = new User('user', folder);
  user.main = mainOf(released);
  await user.init();
  await user.set({ 'job.autoBackup.enabled': false, 'job.mail.paths': mail, 'keep.daily': 7 });
  await user.start();
  await user.join(friend);
  await user.json('peer', 'add', '--folder', disk);
  const firstFiles = writeFiles(user, 'first');
  const first = await user.json('backup', '--wait');
  const secondFiles = writeFiles(user, 'second');
  const second = await user.json('backup', '--wait');
  await user.json('snapshot', 'pin', first.snapshot);
  await user.json('job', 'run', 'mail');
  await user.json('kit', '--out', join(folder, 'kit.txt'));
  const friendsFiles = writeFiles(friend, 'first');
  await friend.json('backup', '--wait');
  // Both daemons would otherwise prune by themselves, and might replace packs while the shards are being compared.
  await user.json('prune', '--yes');
  await friend.json('prune', '--yes');
  const memory = await memoryOf(user);
  const shards = shardsWithTimes(friend.held, user.held, disk);

  // The new command is installed while the old daemon still runs, and is what stops it.
  user.main = mainOf(CURRENT);
  expect(await memoryOf(user)).toMatchObject(memory);
  expect(await user.json('stop')).toMatchObject({ stopped: true });
  await expect.poll(() => user.daemon.exitCode).toBe(0);
  await user.start();

  expect(await memoryOf(user)).toMatchObject(memory);
  const nothingNew = { unchanged: true, sentBytes: 0, protection: 'protected' };
  expect(await user.json('backup', '--wait')).toMatchObject({ ...nothingNew, snapshot: second.snapshot });
  expect(await friend.json('backup', '--wait')).toMatchObject(nothingNew);
  expect(await user.json('repair')).toMatchObject({ sentBytes: 0 });
  await expectAuditPasses(user, 2);
  await expectAuditPasses(friend, 1);
  expect(shardsWithTimes(friend.held, user.held, disk)).toEqual(shards);
  await expectRestores(user, first.snapshot, firstFiles);
  await expectRestores(user, second.snapshot, secondFiles);
  await expectRestores(friend, 'latest', friendsFiles);

  // New work builds on the old: the large file is not sent again, and the job's runs count on.
  const thirdFiles = writeFiles(user, 'third');
  const third = await user.json('backup', '--wait');
  expect(third.sentBytes).toBeLessThan(first.sentBytes / 4);
  await expectRestores(user, third.snapshot, thirdFiles);
  expect(await user.json('job', 'run', 'mail')).toMatchObject({ run: 2, outcome: 'ok', sentBytes: 0 });

  // The kit that was printed before the upgrade still leads to the newest files.
  const to = join(folder, 'recovered');
  await new User('guest', folder).json('recover', '--kit', join(folder, 'kit.txt'), '--files-only', '--to', to);
  expect(hashTree(join(to, 'autoBackup'))).toEqual(thirdFiles);
});
