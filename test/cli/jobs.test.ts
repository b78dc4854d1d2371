import { appendFileSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { mailServer } from '../support/jobs.js';
import { User } from '../support/processes.js';
import { userWithFolders } from '../support/ready-user.js';
import { writeTree } from '../support/scratch.js';

test('a daemon runs a job on its schedule, mails its failure, and its heir is shown the commands', async () => {
  const { mails, address } = await mailServer();
  const { user, folder } = await userWithFolders();
  const source = writeTree(join(folder, 'source'), { a: 'one' });
  appendFileSync(
    join(user.dir, 'config.toml'),
    `[notify.email]\nto = "me@example.org"\nserver = "${address}"\n` +
      `[job.docs]\npaths = "${source}"\nschedule = "every 1s"\nbefore = "test ! -e ${folder}/broken"\n` +
      `[job.night]\npaths = "${source}"\nschedule = ["full 1st sun at 2:05", "mon at 0:00"]\nenabled = false\n`,
  );
  user.env = { TZ: 'Europe/Berlin' };
  const next = await user.json('job', 'next', 'night', '--count', '2', '--from', '2026-03-30');
  expect(next).toEqual(['2026-03-29T22:00:00.000Z', '2026-04-05T00:05:00.000Z']);

  await user.start();
  const log = user.spawn(['log', '--follow', '--json']);
  await expect.poll(() => log.output.stdout).toContain('"outcome":"ok"');
  writeTree(folder, { broken: '' });
  await expect.poll(() => mails.map(({ subject }) => subject)).toContain('[dibs owner] The job docs failed');
  expect((await user.run('status')).stdout).toMatch(/^! The job docs failed at .* exited with code 1/m);
  log.child.kill('SIGINT');
  const entries = JSON.parse((await log.done).stdout);
  expect(entries).toContainEqual(expect.objectContaining({ level: 'error', job: 'docs', outcome: 'failed' }));
  const kit = join(folder, 'kit');
  await user.json('kit', '--out', kit);
  await user.destroy();

  const heir = new User('heir', folder);
  await heir.json('recover', '--kit', kit);
  expect(existsSync(join(heir.dir, 'recovery', source, 'a'))).toBe(true);
  const refused = await heir.run('resume');
  expect([refused.code, refused.stderr]).toEqual([2, expect.stringContaining('job.docs.before: test ! -e')]);
  expect(await heir.json('resume', '--yes')).toMatchObject({ resumed: true });
  expect(await heir.run('job', 'run', 'docs')).toMatchObject({ code: 1, stdout: expect.stringContaining('failed') });
});
