import { once } from 'node:events';
import * as fs from 'node:fs';
import { getPriority } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readyNode } from '../support/ready-node.js';
import { noise, writeTree } from '../support/scratch.js';

test('a daemon runs at low priority, stands a doctor and a drill, and stops cleanly in the middle of a backup', async () => {
  const { grid, user, kit } = await readyNode();
  writeTree(user.watched, { note: 'hello' });
  const bin = writeTree(grid.newFolder(), { timedatectl: '#!/bin/sh\necho yes\n' });
  fs.chmodSync(join(bin, 'timedatectl'), 0o755);
  user.env = { PATH: bin, TMPDIR: writeTree(grid.newFolder(), {}) };
  await user.start();
  await user.json('backup');
  for (const thread of fs.readdirSync(`/proc/${user.daemon.pid}/task`))
    expect(getPriority(Number(thread))).toBe(Math.max(10, getPriority()));

  // These two must start at once, and what they load decides that.
  for (const args of [['status'], ['--help']]) {
    const { stderr } = await user.spawn(args, { env: { DIBS_DIR: user.dir, NODE_DEBUG: 'esm' } }).done;
    expect(new Set(stderr.match(/(?<=node_modules\/)[@\w.-]+/g))).toEqual(new Set(['commander']));
  }

  const doctor = await user.run('doctor', '--kit', kit, '--json');
  expect(doctor.code).toBe(3);
  const { ok, checks } = JSON.parse(doctor.stdout);
  expect(ok).toBe(false);
  expect(checks.filter(({ verdict }) => verdict !== 'ok')).toMatchObject([
    { name: 'calls', verdict: 'unchecked', message: expect.stringContaining('the node answers at 127.0.0.1') },
    { name: 'backup', verdict: 'warning', mend: expect.stringContaining('same disk') },
  ]);
  expect(await user.run('drill', '--kit', kit)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/1 the same[^]*The drill passed/),
  });
  expect(fs.readdirSync(user.env.TMPDIR)).toEqual([]);

  const backup = user.spawn(['backup', '--stdin', 'endless']);
  // More than the pipes hold, so the daemon is reading by the time it is written.
  await new Promise((resolve) => backup.child.stdin.write(noise(4_000_000), resolve));
  user.daemon.kill('SIGTERM');
  expect(await once(user.daemon, 'exit')).toEqual([0, null]);
  expect((await backup.done).code).not.toBe(0);
  expect(fs.readdirSync(user.dir).filter((name) => /\.(pid|sock)$/.test(name))).toEqual([]);

  fs.writeFileSync(join(user.dir, 'config.toml'), 'listen = ');
  expect(await user.run('doctor')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/ok +key[^]*failed +config[^]*unchecked +kit[^]*unchecked +backup/),
  });
});
