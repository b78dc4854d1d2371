import { join } from 'node:path';
import { expect, test } from 'vitest';
import { User } from '../support/processes.js';
import { userWithFolders } from '../support/ready-user.js';
import { writeTree } from '../support/scratch.js';

test('start waits its turn beside a command, and says so', async () => {
  const { user } = await userWithFolders();
  const streaming = user.spawn(['backup', '--stdin', 'dump']);
  streaming.child.stdin.write('the first half');
  await expect.poll(async () => (await user.run('status', '--json')).stdout).toContain('"running"');
  const starting = user.spawn(['start']);
  await expect.poll(() => starting.output.stderr).toContain('Waiting for another dibs command');
  streaming.child.stdin.end();
  expect([(await streaming.done).code, (await starting.done).code]).toEqual([0, 0]);

  await user.kill();
  expect((await user.run('start')).code).toBe(0);
});

test('a recovery that finds no snapshot says so, and is no success', async () => {
  const { user, folder } = await userWithFolders();
  const kit = join(folder, 'kit');
  await user.json('kit', '--out', kit);
  const recovery = await new User('new', folder).run(
    'recover',
    '--kit',
    kit,
    '--files-only',
    '--to',
    join(folder, 'to'),
  );
  expect(recovery).toMatchObject({ code: 3, stderr: expect.stringContaining('no files to bring back') });
});

test('a rate of 0 says that it is no limit, and the pause that it points to stops a backup until resume', async () => {
  const { user } = await userWithFolders();
  writeTree(user.watched, { note: 'note' });
  expect((await user.run('config', 'set', 'bandwidth.up', '0')).stderr).toMatch(/means no limit.*dibs pause/);
  expect((await user.run('pause', '--for', 'a while')).code).toBe(2);
  expect(await user.json('pause', '--for', '2h')).toMatchObject({ paused: true, until: expect.any(String) });
  expect(await user.run('backup')).toMatchObject({ code: 1, stderr: expect.stringContaining('dibs resume') });
  await user.json('resume');
  expect(await user.json('backup')).toMatchObject({ files: 1, protection: 'protected' });
});
