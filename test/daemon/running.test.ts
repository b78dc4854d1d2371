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
import { hashTree, noise, writeTree } from '../support/scratch.js';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

/** A node with a folder for its holder, and a kit, made in this process. */
async function readyNode() {
  const grid = new TestGrid();
  const machine = await grid.add('owner', { listen: '127.0.0.1:0' });
  await machine.call('peerAdd', { folder: grid.newFolder(), name: 'disk' });
  const kit = await machine.call('kit');
  await machine.call('kitSaved', { ways: kit.ways });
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
  await expect
    .poll(() => statuses.at(-1))
    .toMatchObject({ protection: 'protected', latestSnapshot: expect.any(String) });
  // The daemon's first scan may have made one too.
  expect(await node.snapshots()).toContainEqual(expect.objectContaining({ id: snapshot, files: 1 }));

  await expect(node.backup({ paths: [] })).rejects.toThrow(UsageError);
  await expect(node.restore({ to: '' })).rejects.toThrow(UsageError);
  await expect(node.status({ signal: AbortSignal.abort(new Error('Enough')) })).rejects.toThrow('Enough');
  await node.close();
  await expect(node.status()).rejects.toThrow('closed');
  expect((await machine.call('status')).daemon).toBe(true);
});

test('native modules that did not build are named as the cause', async () => {
  const { grid, user } = await readyNode();
  const top = grid.newFolder();
  const [modules, copies] = [join(CHECKOUT, 'node_modules'), join(top, 'node_modules')];
  const copy = (from, to) =>
    fs.cpSync(from, to, { recursive: true, filter: (path) => !/\.(node|ts)$|\/(build|deps|prebuilds)$/.test(path) });
  for (const part of ['dist', 'package.json']) copy(join(CHECKOUT, part), join(top, part));
  for (const name of ['@ronomon', 'zstd-napi', 'level', 'classic-level']) copy(join(modules, name), join(copies, name));
  for (const name of fs.readdirSync(modules))
    if (!fs.existsSync(join(copies, name))) fs.symlinkSync(join(modules, name), join(copies, name));
  const run = (command) =>
    promisify(execFile)(process.execPath, [join(top, 'dist/cli/main.js'), command], {
      env: { DIBS_DIR: user.dir, PATH: top },
    }).catch((error) => error);
  const message = 'The native modules @ronomon/reed-solomon, zstd-napi and classic-level did not build';
  for (const command of ['init', 'backup']) {
    const stderr = expect.stringMatching(new RegExp(`^${message}.*\n.*compiler.*npm rebuild.*\n$`));
    expect(await run(command)).toMatchObject({ code: 1, stderr });
  }
  expect(await run('doctor')).toMatchObject({ code: 1, stdout: expect.stringContaining(`install  ${message}`) });
});
