import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { DibsError, openNode, type RestoreResult, UsageError } from '../../src/index.js';
import { testFinder } from '../support/finder.js';
import { readyNode } from '../support/ready-node.js';
import { hashTree, noise, writeTree } from '../support/scratch.js';
import { backedUp } from '../support/upkeep.js';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

test('the example backs up and restores through the package, and ends by itself', async () => {
  const { grid, user } = await readyNode();
  const [source, to] = [writeTree(grid.newFolder(), { a: 'one', 'b/c': noise(50_000) }), grid.newFolder()];
  const { stdout } = await promisify(execFile)(process.execPath, [join(CHECKOUT, 'examples/back-up.js'), source, to], {
    env: { ...process.env, DIBS_DIR: user.dir },
  });
  expect(stdout).toMatch(/^Backed up 2 files.\nRestored 2 files.\nNot safe\. Without this machine, too few holders/);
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

test('a restore that lacks a peer names the finder that is dead', async () => {
  const finder = await testFinder({ relay: true });
  const options = { settings: { finders: [finder.url] } };
  const { grid, owner, holders } = await backedUp(1, { owner: options, holders: options });
  for (const each of [holders[0], owner, finder]) await each.stop();
  await owner.start({ daemon: true });
  const node = await openNode({ dir: owner.paths.top });
  onTestFinished(() => node.close());
  const { needs, deadFinders }: RestoreResult = await node.restore({ to: grid.newFolder() });
  expect([needs, deadFinders]).toEqual([['h1'], [finder.url]]);
});
