import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hashTree, shardsBelow } from '../../test/support/scratch.js';
import { buildsOf, PAIRINGS, runningUserOf } from './builds.js';
import { expectAuditPasses, expectRestores, writeFiles } from './files.js';

test.for(PAIRINGS)('$first invites $second, and each is owner and holder of the other', async (pairing, context) => {
  const [inviterBuild, joinerBuild] = await buildsOf(context, pairing);
  const inviter = await runningUserOf(inviterBuild, 'inviter');
  const joiner = await runningUserOf(joinerBuild, 'joiner');
  await joiner.join(inviter);

  for (const [owner, holder] of [
    [inviter, joiner],
    [joiner, inviter],
  ]) {
    const firstFiles = writeFiles(owner, 'first');
    const first = await owner.json('backup', '--wait');
    expect(first.protection).toBe('protected');
    const shardsOfFirst = shardsBelow(holder.held);
    writeFiles(owner, 'second');
    // Without the large file, whole packs are needed only by the first snapshot.
    rmSync(join(owner.watched, 'large.bin'));
    const secondFiles = hashTree(owner.watched);
    const second = await owner.json('backup', '--wait');
    await expectAuditPasses(owner, 1);
    await expectRestores(owner, first.snapshot, firstFiles);

    await owner.json('snapshot', 'remove', first.snapshot, '--yes');
    const { deletedPacks } = await owner.json('prune', '--yes');
    expect(deletedPacks).toBeGreaterThan(0);
    // The holder has understood the deletion once some shards of the first backup are no longer live there.
    await expect.poll(() => shardsBelow(holder.held)).not.toEqual(expect.arrayContaining(shardsOfFirst));
    await expectAuditPasses(owner, 1);
    await expectRestores(owner, second.snapshot, secondFiles);
  }
});
