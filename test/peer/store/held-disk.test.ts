import * as fs from 'node:fs';
import { expect, test } from 'vitest';
import { gridOf } from '../../support/grid.js';
import { attentionOf, switchOff, switchOn } from '../../support/upkeep.js';

test.for([
  ['leads nowhere', () => undefined, false],
  ['leads to an empty mount point', (disk) => fs.mkdirSync(disk), false],
  ['is unmounted under a session', (disk) => fs.mkdirSync(disk), true],
])('a holder whose held folder %s is offline, says why, and has lost nothing', async ([, leave, keepsRunning]) => {
  const { grid, owner, holders } = await gridOf(1);
  const [holder] = holders;
  const disk = grid.newFolder();
  await switchOff(owner, holder);
  fs.mkdirSync(holder.paths.held, { recursive: true });
  fs.renameSync(holder.paths.held, disk);
  fs.symlinkSync(disk, holder.paths.held);
  await switchOn(owner, holder);
  owner.write({ photo: 'photo' });
  await owner.call('backup');
  await owner.call('audit');

  if (!keepsRunning) await switchOff(owner, holder);
  fs.renameSync(disk, `${disk}-away`);
  leave(disk);
  if (!keepsRunning) await holder.start();
  const audit = await owner.call('audit');
  expect(audit.holders).toMatchObject([{ outcome: 'offline', lostShards: 0 }]);
  expect(await owner.restore()).toMatchObject({ failedCount: 1, needs: [holder.name] });
  expect(await owner.call('status')).toMatchObject({ protection: 'protected', canRestoreNow: false });
  expect(await attentionOf(holder)).toContain('held');

  fs.rmSync(disk, { recursive: true, force: true });
  fs.renameSync(`${disk}-away`, disk);
  await expect.poll(async () => (await owner.call('audit')).holders[0].outcome).toBe('passed');
  expect(await attentionOf(holder)).not.toContain('held');
});
