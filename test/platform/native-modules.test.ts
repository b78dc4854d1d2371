import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { MAIN } from '../support/processes.js';
import { readyNode } from '../support/ready-node.js';
import { userWithFolders } from '../support/ready-user.js';
import { hashTree, noise, scratch, writeTree } from '../support/scratch.js';
import { buildWithout } from '../support/unbuilt.js';

test('an install without a compiler is whole, and reads and writes the same backup', async () => {
  const { user, disks, folder } = await userWithFolders(9);
  const unbuilt = buildWithout(scratch(), ['@ronomon', 'zstd-napi']);
  for (const main of [MAIN, unbuilt]) {
    user.main = main;
    writeTree(user.watched, {
      [`${main === MAIN}.bin`]: Buffer.concat([noise(900_000, main), Buffer.alloc(5000, 'a')]),
    });
    expect(await user.json('backup')).toMatchObject({ protection: 'protected' });
  }
  for (const { k } of (await user.json('inspect')).packs) expect(k).toBeGreaterThan(1);
  expect((await user.run('doctor')).stdout).toMatch(/ok +install .*by WebAssembly, and parity by JavaScript/);

  for (const disk of disks.slice(0, 2)) rmSync(disk, { recursive: true });
  for (const main of [MAIN, unbuilt]) {
    user.main = main;
    const to = join(folder, `restored-${main === MAIN}`);
    await user.json('restore', '--to', to);
    expect(hashTree(join(to, 'autoBackup'))).toEqual(hashTree(user.watched));
  }
});

test('a native module that is needed and has no build is named as the cause', async () => {
  const { user } = await readyNode();
  user.main = buildWithout(scratch(), ['level', 'classic-level']);
  const message = 'The native module classic-level lacks a build for linux';
  for (const command of ['init', 'backup']) {
    const stderr = expect.stringMatching(new RegExp(`^${message}.*\n.*compiler.*npm rebuild.*\n$`));
    expect(await user.run(command)).toMatchObject({ code: 1, stderr });
  }
  expect(await user.run('doctor')).toMatchObject({ code: 1, stdout: expect.stringContaining(`install  ${message}`) });
});
