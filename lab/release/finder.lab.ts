import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { serveFinder } from '../../test/release/support/finder-caller.js';
import { RELEASES } from '../../test/release/support/frozen.js';
import { CURRENT } from '../../test/release/support/stage.js';
import { hashTree, scratch } from '../../test/support/scratch.js';
import { buildsOf, builtRelease, PAIRINGS, runningUserOf, userOf } from './builds.js';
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

test.for(RELEASES)(
  'a peer of $name is found at its relay, and $name can read that finding',
  async (release, context) => {
    const released = await builtRelease(context, release);
    const { url } = await serveFinder(released);
    const owner = await runningUserOf(CURRENT, 'owner', 'none');
    const holder = await runningUserOf(released, 'holder', 'none');
    await holder.json('offer', 'post', '--finder', url, '--name', 'attic', '--min', '1MB', '--max', '1GB');
    await owner.json('offer', 'accept', 'attic', '--finder', url, '--give', '1GB', '--get', '1GB');
    const [{ id }] = await owner.json('peer', 'list');
    const findings = () => JSON.parse(readFileSync(join(owner.dir, 'node.json'), 'utf8')).finders?.[url];
    await expect.poll(findings).toMatchObject({ peers: [{ id }], atRelay: [id], isFailing: false });

    await owner.kill();
    const downgraded = Object.assign(userOf(released, 'owner'), { dir: owner.dir });
    await downgraded.json('kit', '--out', join(scratch(), 'kit.txt'));
    expect(await downgraded.json('status')).toMatchObject({ kitSaved: true, peers: [{ id }] });
    expect(findings()).toMatchObject({ atRelay: [id] });
  },
);
