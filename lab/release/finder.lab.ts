import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { serveFinder } from '../../test/release/support/finder-caller.js';
import { hashTree, scratch } from '../../test/support/scratch.js';
import { buildsOf, PAIRINGS, runningUserOf, userOf } from './builds.js';
import { expectAuditPasses, writeFiles } from './files.js';

test.for(PAIRINGS)(
  'nodes of $first meet, back up and recover through a finder of $second',
  async (pairing, context) => {
    const [nodeBuild, finderBuild] = await buildsOf(context, pairing);
    const folder = scratch();
    const { url } = await serveFinder(finderBuild);
    // Neither node listens, so every byte between them passes through the finder's relay.
    const owner = await runningUserOf(nodeBuild, 'owner', 'none');
    const holder = await runningUserOf(nodeBuild, 'holder', 'none');
    for (const user of [owner, holder]) {
      await user.json('finder', 'register', url);
      await expect.poll(() => user.json('finder', 'list')).toMatchObject([{ relay: 'connected' }]);
    }

    await holder.json('offer', 'post', '--name', 'attic', '--min', '1MB', '--max', '1GB');
    expect(await owner.json('offer', 'list')).toMatchObject([{ name: 'attic', online: true }]);
    await owner.json('offer', 'accept', 'attic', '--give', '1GB', '--get', '1GB');
    const files = writeFiles(owner, 'first');
    await owner.json('backup', '--wait');
    await expectAuditPasses(owner, 1);
    expect(await owner.json('peer', 'list')).toMatchObject([{ online: true, relayed: true }]);

    // Registering again returns only when the finder has the list of peers as it is now.
    await owner.json('finder', 'register', url);
    const key = join(folder, 'key.asc');
    copyFileSync(join(owner.dir, 'key.asc'), key);
    await owner.destroy();
    const to = join(folder, 'recovered');
    await userOf(nodeBuild, 'heir').json('recover', '--key', key, '--finder', url, '--to', to, '--listen', 'none');
    expect(hashTree(join(to, 'autoBackup'))).toEqual(files);
  },
);
