import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { exchange } from '../support/dashboard.js';
import { readyUser } from '../support/ready-user.js';
import { scratch } from '../support/scratch.js';

test('ui needs the daemon, and hands the browser a private file in place of the secret', async () => {
  const user = await readyUser('owner');
  expect(await user.run('ui')).toMatchObject({ code: 1, stderr: expect.stringContaining('dibs start') });
  await user.start();

  const bin = scratch();
  const record = join(bin, 'arguments');
  for (const name of ['xdg-open', 'open'])
    writeFileSync(join(bin, name), `#!/bin/sh\nprintf %s "$*" > ${record}\n`, { mode: 0o755 });
  user.env = { PATH: bin, DISPLAY: ':0' };
  const url = (await user.run('ui')).stdout.trim();
  const file = join(user.dir, 'open-dashboard.html');
  await expect.poll(() => existsSync(record) && readFileSync(record, 'utf8')).toBe(file);
  expect(readFileSync(file, 'utf8')).toContain(`url=${url}"`);
  expect((await exchange(url)).status).toBe(200);

  expect(await user.json('ui', '--close')).toEqual({ closed: true });
  await expect(exchange(url)).rejects.toThrow('ECONNREFUSED');
});
