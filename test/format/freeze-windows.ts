// Makes the frozen store that was written on Windows, in the new folder DIBS_FREEZE. It needs what the lab's `windows` does.
// A snapshot records the host's name, so run it under `unshare --uts`, after `hostname frozen-machine`.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { hostname } from 'node:os';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { WindowsUser, wineFor } from '../../lab/windows/wine.js';
import { scratch, writeTree } from '../support/scratch.js';

const { raw } = String;

test('a backup from Windows can be frozen', async (context) => {
  expect(hostname()).toBe('frozen-machine');
  const wine = wineFor(context);
  const user = await new WindowsUser(wine, 'owner').init('none');
  await user.json('peer', 'add', '--folder', raw`D:\usb`);
  writeTree(wine.at(raw`C:\users\root\Letters`), { 'Zoë/first.txt': 'dear Zoë' });
  writeTree(wine.at(raw`\\nas\photos\2020`), { 'beach.jpg': 'sand' });
  writeTree(wine.at(raw`D:\Work`), { 'plan.txt': 'a plan' });
  await user.json('add', raw`~\Letters`);
  await user.json('backup');
  await user.json('backup', raw`D:\Work`, raw`\\nas\photos\2020`);
  await user.json('kit', '--out', raw`C:\kit.txt`);

  const target = resolve(process.env.DIBS_FREEZE ?? join(scratch(), 'frozen'));
  fs.mkdirSync(target);
  const anonymous = ['--sort=name', '--owner=0', '--group=0', '--numeric-owner'];
  execFileSync('tar', ['-czf', join(target, 'stores.tar.gz'), ...anonymous, 'usb'], { cwd: wine.at('D:') });
  for (const file of [wine.at(raw`C:\kit.txt`), join(user.watched, 'Letters.dibs-link')])
    fs.copyFileSync(file, join(target, file.split('/').at(-1)));
});
