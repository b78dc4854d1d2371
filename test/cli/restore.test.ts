import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { expectSameTree, FIDELITY_TOOLS, KINDS_FOR_ANYONE, shell } from '../support/file-kinds.js';
import { handOver, PlainUser, WITHOUT_ROOT } from '../support/plain-user.js';
import { userWithFolders } from '../support/ready-user.js';
import { scratch } from '../support/scratch.js';
import { needRoot, needTools } from '../support/tools.js';

test('a user who is not root gets every kind of file back, also a second time and as an archive', async (context) => {
  needTools(context, ...FIDELITY_TOOLS);
  const folder = scratch();
  handOver(folder);
  const user = await new PlainUser('owner', folder).init('none');
  await user.json('peer', 'add', '--folder', join(folder, 'disk'));
  shell(user.watched, `mkdir kinds; cd kinds; ${KINDS_FOR_ANYONE}`, WITHOUT_ROOT);
  await user.json('backup');
  for (const replace of ['never', 'always']) {
    await user.json('restore', '--to', join(folder, 'to'), '--replace', replace);
    expectSameTree(user.watched, join(folder, 'to/autoBackup'));
  }
  const { code, bytes: input } = await user.run('restore', '--tar');
  expect([code, shell(user.dir, 'tar --compare --warning=no-timestamp 2>&1', { input })]).toEqual([0, '']);

  shell(user.watched, 'chmod 0 kinds/sealed');
  expect(await user.run('backup')).toMatchObject({
    code: 3,
    stderr: expect.stringMatching(/Kept the last good version of .*sealed: permission denied/),
  });
});

test("root's files restored by another user keep their content; the rest is named, and the exit is 3", async (context) => {
  needRoot(context);
  const { user, folder } = await userWithFolders();
  shell(user.watched, 'echo content > setuid; chmod 6755 setuid; mknod device c 1 3');
  await user.json('backup');
  handOver(folder);
  const { code, stderr } = await new PlainUser('owner', folder).run('restore', '--to', join(folder, 'to'));
  expect(code).toBe(3);
  expect(stderr).toMatch(/Not restored: .*device: not permitted/);
  expect(stderr).toMatch(/Left out: the owner \(not permitted\) of 2 files/);
  const copy = join(folder, 'to/autoBackup/setuid');
  expect([fs.readFileSync(copy, 'utf8'), fs.statSync(copy).mode & 0o7777]).toEqual(['content\n', 0o755]);
});
