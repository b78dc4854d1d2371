import { execFile } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { getPriority } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { DibsError, openNode, UsageError } from '../../src/index.js';
import { TestGrid } from '../support/grid.js';
import { User } from '../support/processes.js';
import { hashTree, noise, scratch, writeTree } from '../support/scratch.js';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

/** A node with a folder for its holder, and a kit, made in this process. */
async function readyNode() {
  const grid = new TestGrid();
  const machine = await grid.add('owner', { listen: '127.0.0.1:0' });
  await machine.call('peerAdd', { folder: grid.newFolder(), name: 'disk' });
  const kit = await machine.call('kit');
  await machine.call('kitSaved', kit);
  await machine.stop();
  const user = new User('owner', grid.folder);
  return { grid, machine, user, kit: join(writeTree(grid.folder, { kit: kit.text }), 'kit') };
}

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

test('the example backs up and restores through the package, and ends by itself', async () => {
  const { grid, user } = await readyNode();
  const [source, to] = [writeTree(grid.newFolder(), { a: 'one', 'b/c': noise(50_000) }), grid.newFolder()];
  const { stdout } = await promisify(execFile)(process.execPath, [join(CHECKOUT, 'examples/back-up.js'), source, to], {
    env: { ...process.env, DIBS_DIR: user.dir },
  });
  expect(stdout).toMatch(/^Backed up 2 files.\nRestored 2 files.\nProtected/);
  expect(hashTree(join(to, source))).toEqual(hashTree(source));
});

test("the library reaches a daemon, tells of the daemon's own backups, and refuses bad input", async () => {
  const { grid, machine } = await readyNode();
  await expect(openNode({ dir: grid.newFolder() })).rejects.toThrow(DibsError);
  await machine.start({ daemon: true });
  const node = await openNode({ dir: machine.paths.top });
  onTestFinished(() => node.close());
  const statuses = [];
  node.on('status', (status) => statuses.push(status));
  await expect.poll(() => statuses[0]).toMatchObject({ daemon: true, protection: 'none' });
  machine.write({ a: 'one' });
  const { snapshot } = await machine.call('backup');
  await expect.poll(() => statuses.at(-1)).toMatchObject({ protection: 'protected', latestSnapshot: snapshot });
  expect(await node.snapshots()).toMatchObject([{ id: snapshot, files: 1 }]);

  await expect(node.backup({ paths: [] })).rejects.toThrow(UsageError);
  await expect(node.restore({ to: '' })).rejects.toThrow(UsageError);
  await expect(node.status({ signal: AbortSignal.abort(new Error('Enough')) })).rejects.toThrow('Enough');
  await node.close();
  await expect(node.status()).rejects.toThrow('closed');
  expect((await machine.call('status')).daemon).toBe(true);
});

test.for(['@ronomon/reed-solomon', 'zstd-napi'])('%s without its native code is named as the cause', async (name) => {
  const top = scratch();
  const [modules, copy] = [join(CHECKOUT, 'node_modules'), join(top, 'node_modules', name)];
  for (const part of ['dist', 'package.json']) fs.cpSync(join(CHECKOUT, part), join(top, part), { recursive: true });
  fs.cpSync(join(modules, name), copy, { recursive: true, filter: (path) => !/\.node$|\/(build|deps)$/.test(path) });
  for (const each of fs.readdirSync(modules))
    if (each !== name.split('/')[0]) fs.symlinkSync(join(modules, each), join(top, 'node_modules', each));
  const env = { ...process.env, DIBS_DIR: join(top, 'node') };
  const failure = await promisify(execFile)(process.execPath, [join(top, 'dist/cli/main.js'), 'status'], { env }).catch(
    (error) => error,
  );
  expect(failure.code).toBe(1);
  expect(failure.stderr).toMatch(
    new RegExp(`^The native module ${name} did not build.*\n.*compiler.*npm rebuild.*\n$`),
  );
});
