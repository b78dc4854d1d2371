import { join } from 'node:path';
import { expect, test } from 'vitest';
import { User } from '../support/processes.js';
import { userWithFolders } from '../support/ready-user.js';
import { flipByte, hashTree, noise, shardsBelow, writeTree } from '../support/scratch.js';

test('audit, repair, a wipe with the commands themselves, the way back, and a take-over', async () => {
  const { user, disks, folder } = await userWithFolders(2);
  const original = hashTree(writeTree(user.watched, { 'photo.raw': noise(100_000) }));
  await user.json('backup');
  const kit = join(folder, 'kit.txt');
  await user.json('kit', '--out', kit);

  flipByte(shardsBelow(disks[0])[0]);
  expect(await user.run('audit', '--all')).toMatchObject({
    code: 3,
    stdout: expect.stringMatching(/disk1 +failed .*1 lost or damaged since the last audit\ndisk2 +passed/),
  });
  expect(await user.json('repair')).toMatchObject({ refilled: 1, protection: 'protected' });
  expect((await user.run('prune', '--dry-run')).stdout).toMatch(/^keep .*the newest, keep\.last/);

  const before = new Date().toISOString();
  expect(await user.run('snapshot', 'remove')).toMatchObject({ code: 2, stderr: expect.stringContaining('--yes') });
  await user.json('snapshot', 'remove', '--yes');
  expect(await user.json('prune', '--yes')).toMatchObject({ deletedPacks: 2 });

  const heir = new User('heir', folder);
  const to = join(folder, 'back');
  expect(await heir.json('recover', '--kit', kit, '--at', before, '--to', to)).toMatchObject({
    protection: 'protected',
  });
  expect(hashTree(join(to, 'autoBackup'))).toEqual(original);

  expect(await user.run('backup')).toMatchObject({ code: 1, stderr: expect.stringContaining('resume --take-over') });
  expect(await user.json('resume', '--take-over')).toMatchObject({ tookOver: true });
  expect(await user.json('status')).toMatchObject({ protection: 'protected', snapshots: 1 });
});
