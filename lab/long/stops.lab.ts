import { join } from 'node:path';
import { expect, test } from 'vitest';
import { User } from '../../test/support/processes.js';
import { hashTree } from '../../test/support/scratch.js';
import { countReads, manyFiles, MB, ownerBehindLine, writeNoise } from './household.js';

const FILES = { ...manyFiles('a', 300, MB), 'huge.bin': 600 * MB, ...manyFiles('z', 100, MB) };
/** So small that the reading cannot run far ahead of the line, as with a terabyte. */
const SETTINGS = { 'outbox.limit': '160MB' };

async function unbrokenBackup() {
  const { folder, line, owner } = await ownerBehindLine(200 * MB, 1, SETTINGS);
  const source = writeNoise(join(folder, 'source'), FILES);
  const readBytes = countReads(owner, source);
  await owner.json('backup', source);
  return { sent: line.up.bytes, read: readBytes() };
}

test('a backup that is stopped twenty times, with prunes between, sends and reads little twice', async () => {
  const unbroken = await unbrokenBackup();
  const { folder, line, owner } = await ownerBehindLine(8 * MB, 1, SETTINGS);
  const source = writeNoise(join(folder, 'source'), FILES);
  const readBytes = countReads(owner, source);

  for (let stop = 1; stop <= 20; stop++) {
    const { child, done } = owner.spawn(['backup', source]);
    const goal = line.up.bytes + 15 * MB;
    await expect.poll(() => line.up.bytes > goal || child.exitCode !== null).toBe(true);
    child.kill(stop % 2 === 0 ? 'SIGINT' : 'SIGTERM');
    expect((await done).stdout, `stop ${stop}`).not.toContain('Snapshot');
    await owner.json('prune', '--yes');
    expect(await owner.json('snapshots')).toEqual([]);
  }
  line.bytesPerSecond = 200 * MB;
  await owner.json('backup', source);

  const ratios = { sent: line.up.bytes / unbroken.sent, read: readBytes() / unbroken.read };
  console.log(`Against an unbroken backup: sent ${ratios.sent.toFixed(3)}, read ${ratios.read.toFixed(3)}`);
  expect(unbroken.read).toBeGreaterThanOrEqual(1000 * MB);
  expect(ratios.sent).toBeLessThan(1.1);
  expect(ratios.read).toBeLessThan(1.2);
  const to = join(folder, 'restored');
  await owner.json('restore', '--to', to);
  expect(hashTree(join(to, source))).toEqual(hashTree(source));
});

test('after a fire in mid-backup, recover brings the finished files back, and says that they are a part', async () => {
  const { folder, line, owner, kit } = await ownerBehindLine(10 * MB, 2, { checkpoint_every: '2s' });
  const hashes = hashTree(writeNoise(owner.watched, manyFiles('photos', 300, MB)));
  await owner.start();
  let files = 0;
  while (files <= 20) {
    const checkpoint = JSON.parse((await owner.run('status', '--json')).stdout).backups[0]?.checkpoint;
    if (checkpoint?.stored) files = checkpoint.files;
  }
  await owner.destroy();

  line.bytesPerSecond = 200 * MB;
  const to = join(folder, 'recovered');
  const { code, stdout, stderr } = await new User('new', folder).run('recover', '--kit', kit, '--to', to);
  expect(code, stderr).toBe(3);
  expect(stdout + stderr).toContain('only a part');
  const recovered = hashTree(join(to, 'autoBackup'));
  expect(Object.keys(recovered).length).toBeGreaterThanOrEqual(files);
  expect(Object.keys(recovered).length).toBeLessThan(300);
  expect(hashes).toMatchObject(recovered);
});
