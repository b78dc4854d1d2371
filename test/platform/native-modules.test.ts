import { execFile } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { readyNode } from '../support/ready-node.js';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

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
