import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hashTree, scratch, writeTree } from '../../test/support/scratch.js';
import { buildsOf, PAIRINGS, runningUserOf, userOf } from './builds.js';
import { expectRestores, writeFiles } from './files.js';

test.for(PAIRINGS)('after a fire, $second recovers from the kit what $first wrote', async (pairing, context) => {
  const [writerBuild, readerBuild] = await buildsOf(context, pairing);
  const folder = writeTree(scratch(), { passphrase: 'a long passphrase\n' });
  const locked = ['--passphrase-file', join(folder, 'passphrase')];
  const kit = join(folder, 'kit.txt');

  const owner = await runningUserOf(writerBuild, 'owner');
  await owner.join(await runningUserOf(writerBuild, 'alike'));
  await owner.join(await runningUserOf(readerBuild, 'unlike'));
  for (const disk of ['kept', 'burnt']) await owner.json('peer', 'add', '--folder', join(folder, disk));
  await owner.set({ 'keep.daily': 7 });
  const firstFiles = writeFiles(owner, 'first');
  const first = await owner.json('backup', '--wait');
  const secondFiles = writeFiles(owner, 'second');
  await owner.json('backup', '--wait');
  await owner.json('kit', '--out', kit, ...locked);
  const snapshots = await owner.json('snapshots');
  await owner.destroy();
  // With a holder gone too, the reader has to decode the writer's parity shards.
  rmSync(join(folder, 'burnt'), { recursive: true });

  const heir = userOf(readerBuild, 'heir');
  const to = join(folder, 'recovered');
  const recovered = await heir.json('recover', '--kit', kit, ...locked, '--to', to, '--listen', '127.0.0.1:0');
  expect(recovered).toMatchObject({ name: 'owner', peers: 4, history: 2 });
  expect(hashTree(join(to, 'autoBackup'))).toEqual(secondFiles);
  await heir.start();
  expect((await heir.json('snapshots')).map(({ id }) => id)).toEqual(snapshots.map(({ id }) => id));
  expect(await heir.json('config', 'get', 'keep.daily')).toMatchObject({ value: 7 });
  await expectRestores(heir, first.snapshot, firstFiles);

  // The recovered node adds to the backup, and the writer's build can read the two together.
  await heir.json('resume', '--yes');
  await heir.json('peer', 'remove', 'burnt', '--yes');
  await heir.json('repair');
  // A holder that only the kit names might have joined later, and would leave a recovery in doubt.
  const newKit = join(folder, 'new-kit.txt');
  await heir.json('kit', '--out', newKit, ...locked);
  const thirdFiles = writeFiles(heir, 'third');
  await heir.json('backup', '--wait');
  await heir.destroy();
  const again = join(folder, 'recovered-again');
  await userOf(writerBuild, 'guest').json('recover', '--kit', newKit, ...locked, '--files-only', '--to', again);
  expect(hashTree(join(again, 'autoBackup'))).toEqual(thirdFiles);
});
