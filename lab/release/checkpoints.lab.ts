import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { RELEASES } from '../../test/release/support/frozen.js';
import { CURRENT, mainOf } from '../../test/release/support/stage.js';
import { User } from '../../test/support/processes.js';
import { bytesBelow, hashTree, noise, scratch, writeTree } from '../../test/support/scratch.js';
import { builtRelease, runningUserOf } from './builds.js';
import { expectAuditPasses, expectRestores, writeFiles } from './files.js';

test.for(RELEASES)(
  '$name takes no checkpoint for a snapshot, and prunes nothing that one needs',
  async (release, context) => {
    const released = await builtRelease(context, release);
    const folder = scratch();
    const friend = await runningUserOf(released, 'friend');
    const user = await new User('user', folder).init();
    await user.set({ checkpoint_every: '1s', 'bandwidth.up': '8MB', 'outbox.limit': '1MB' });
    await user.join(friend);
    const kit = join(folder, 'kit.txt');
    await user.json('kit', '--out', kit);
    const files = writeFiles(user, 'first');
    const { snapshot } = await user.json('backup');

    for (let number = 10; number < 50; number++) writeTree(user.watched, { [`album/${number}`]: noise(3e6, number) });
    const heldBefore = bytesBelow(friend.held);
    const { child, done } = user.spawn(['backup']);
    const checkpointsOf = async () => (await user.json('snapshots', '--checkpoints')).filter((each) => each.checkpoint);
    await expect
      .poll(async () => bytesBelow(friend.held) > heldBefore + 30e6 && (await checkpointsOf()).length)
      .toBe(1);
    child.kill('SIGINT');
    await done;

    // From the kit, the release brings back the last whole snapshot.
    const guest = new User('guest', folder);
    guest.main = mainOf(released);
    const to = join(folder, 'recovered');
    expect(await guest.json('recover', '--kit', kit, '--files-only', '--to', to)).toMatchObject({
      snapshots: [snapshot],
    });
    expect(hashTree(join(to, 'autoBackup'))).toEqual(files);

    // In the state folder, it prunes what only the checkpoint needs. It refuses a setting that it does not know.
    const config = join(user.dir, 'config.toml');
    writeFileSync(config, readFileSync(config, 'utf8').replace(/^checkpoint_every.*/m, ''));
    user.main = mainOf(released);
    expect(await user.json('snapshots')).toMatchObject([{ id: snapshot }]);
    expect((await user.json('prune', '--yes')).deletedPacks).toBeGreaterThan(0);
    await expectRestores(user, 'latest', files);
    await expectAuditPasses(user, 1);

    // The current build believes nothing of the checkpoint that is gone, and finishes the backup.
    user.main = mainOf(CURRENT);
    const { stdout } = await user.run('status', '--json');
    expect(JSON.parse(stdout).backups.filter(({ checkpoint }) => checkpoint?.stored)).toEqual([]);
    await user.set({ 'bandwidth.up': 'unlimited' });
    await expectRestores(user, (await user.json('backup')).snapshot, hashTree(user.watched));
    await user.json('prune', '--yes');
    await user.json('verify', '--level', 'data');
  },
);
