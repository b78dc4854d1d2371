import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join, resolve } from 'node:path';
import { expect } from 'vitest';
import { shell } from '../support/file-kinds.js';
import { filesBelow, scratch } from '../support/scratch.js';
import { FROZEN_AT } from './frozen.js';

/** Stops the grid's machines, and writes their stores and the kit to the new folder DIBS_FREEZE. */
export async function freezeStores(grid, kit) {
  const target = resolve(process.env.DIBS_FREEZE ?? join(scratch(), 'frozen'));
  for (const machine of grid.machines) await machine.stop();

  shell(grid.folder, 'rm -rf */lock */jobs; find . -name "LOG*" -delete');
  for (const path of filesBelow(grid.folder)) expect(fs.readFileSync(path).includes(grid.folder), path).toBe(false);
  // It fails if the folder is there: what is frozen stays.
  fs.mkdirSync(target);
  const anonymous = ['--sort=name', '--owner=0', '--group=0', '--numeric-owner', `--mtime=@${FROZEN_AT / 1000}`];
  execFileSync('tar', ['-czf', join(target, 'stores.tar.gz'), ...anonymous, ...fs.readdirSync(grid.folder)], {
    cwd: grid.folder,
  });
  fs.writeFileSync(join(target, 'kit.txt'), kit);
}
