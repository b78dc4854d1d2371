import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { User } from '../../test/support/processes.js';
import { hashTree, writeTree } from '../../test/support/scratch.js';
import { manyFiles, MB, ownerBehindLine, writeNoise } from './household.js';

const LONG = { timeout: 300_000 };
const statusOf = async (user: User) => JSON.parse((await user.run('status', '--json')).stdout);
const report = (what: string, value: number, unit = '') => console.log(`${what}: ${value.toFixed(2)}${unit}`);

test('a file that is saved during a huge upload is protected, and other commands go on', async () => {
  const { folder, line, owner, kit } = await ownerBehindLine(2 * MB, 3);
  writeTree(owner.watched, { 'first.txt': 'first' });
  const first = await owner.json('backup');
  writeNoise(owner.watched, { 'huge.bin': 600 * MB });
  await owner.start();
  await expect.poll(() => line.up.bytes, LONG).toBeGreaterThan(20 * MB);

  const savedAt = performance.now();
  writeNoise(owner.watched, { 'letter.odt': 200_000 });
  const isFound = async () => (await owner.run('find', 'letter.odt')).stdout.includes('letter.odt');
  await expect.poll(isFound, { ...LONG, interval: 500 }).toBe(true);
  await expect.poll(async () => (await statusOf(owner)).backups[0].checkpoint.stored).toBe(true);
  report(
    'From saving a file until the holders have its checkpoint, with watch.quiet at 5 s',
    (performance.now() - savedAt) / 1000,
    ' s',
  );

  const friend = await (await new User('friend', folder).init()).start();
  const other = writeTree(join(folder, 'other'), { 'note.txt': 'note' });
  for (const command of [
    ['snapshot', 'pin', first.snapshot],
    ['prune', '--yes'],
    ['restore', first.snapshot, '--to', join(folder, 'restored')],
    ['backup', other],
    ['join', (await friend.json('invite', '--give', '1MB', '--get', '1MB')).code],
  ]) {
    const startedAt = performance.now();
    await owner.json(...command);
    report(`dibs ${command[0]}`, (performance.now() - startedAt) / 1000, ' s');
  }
  const status = await statusOf(owner);
  expect(status).toMatchObject({ activity: 'backing up', backups: [{ state: 'running' }] });
  expect(status.verdict.level).not.toBe('safe');
  const second = owner.spawn(['backup']);
  await expect.poll(() => second.output.stderr).toContain('Waiting for the backup of the watched folder');

  const hashes = hashTree(owner.watched);
  await owner.destroy();
  const to = join(folder, 'recovered');
  expect((await new User('new', folder).run('recover', '--kit', kit, '--to', to)).code).toBe(3);
  expect(hashTree(join(to, 'autoBackup'))).toEqual({
    'first.txt': hashes['first.txt'],
    'letter.odt': hashes['letter.odt'],
  });
});

test('a file crosses a line that is reset every ten seconds, in both directions', async () => {
  const { folder, line, owner } = await ownerBehindLine(0.5 * MB);
  const hashes = hashTree(writeNoise(owner.watched, { 'film.mp4': 9 * MB }));
  const resets = setInterval(() => line.reset(), 10_000);
  onTestFinished(() => clearInterval(resets));

  expect(await owner.json('backup')).toMatchObject({ protection: 'protected' });
  const to = join(folder, 'restored');
  await owner.json('restore', '--to', to);
  expect(hashTree(join(to, 'autoBackup'))).toEqual(hashes);
  report('Sent, of the file', line.up.bytes / (9 * MB));
  report('Fetched, of the file', line.down.bytes / (9 * MB));
  expect(Math.max(line.up.bytes, line.down.bytes)).toBeLessThan(1.3 * 9 * MB);
});

test.for(['isDead', 'isSilent'])('a drop of over a minute fails nothing, and is in the verdict (%s)', async (drop) => {
  const { folder, line, owner } = await ownerBehindLine(10 * MB, 1, { 'outbox.limit': '20MB' });
  const source = writeNoise(join(folder, 'source'), manyFiles('photos', 150, MB));
  await owner.start();
  const { done } = owner.spawn(['backup', source]);
  await expect.poll(() => line.up.bytes).toBeGreaterThan(30 * MB);

  line[drop] = true;
  if (line.isDead) line.reset();
  const codes = async () => (await statusOf(owner)).verdict.reasons.map(({ code }) => code);
  await expect.poll(codes, { ...LONG, interval: 1000 }).toContain('stalled');
  line[drop] = false;
  const { code, stderr } = await done;
  expect(code, stderr).toBe(0);
  expect(await codes()).not.toContain('stalled');
});

test('progress tells the rate on the wire, and when the backup will be protected', async () => {
  const { folder, line, owner } = await ownerBehindLine(4 * MB, 3);
  const source = writeNoise(join(folder, 'source'), manyFiles('photos', 100, MB));
  await owner.start();
  const { child, done } = owner.spawn(['backup', source]);
  const ended = done.then(() => Date.now());
  const samples = [];
  while (child.exitCode === null) {
    const progress = (await statusOf(owner)).backups[0]?.progress;
    if (progress?.protectedAt) samples.push({ ...progress, at: Date.parse(progress.protectedAt) - progress.leftMs });
    await sleep(2000);
  }

  const end = await ended;
  // In the last seconds, the second that the command takes to end would be most of the error.
  const judged = samples.filter(({ at }) => end - at > 10_000);
  const errors = judged.map(({ at, leftMs }) => Math.abs(leftMs / (end - at) - 1));
  console.log(
    `Seconds left, said/true: ${judged.map(({ at, leftMs }) => `${Math.round(leftMs / 1000)}/${Math.round((end - at) / 1000)}`).join(' ')}`,
  );
  report('The worst estimate was off by', 100 * Math.max(...errors), '%');
  report('The median estimate was off by', 100 * errors.toSorted()[errors.length >> 1], '%');
  report(
    'The median rate, of that of the line',
    judged.map((each) => each.bytesPerSecond / line.bytesPerSecond).sort()[judged.length >> 1],
  );
  expect(judged.length).toBeGreaterThan(3);
  expect(new Set(judged.map(({ total }) => total))).toEqual(new Set([100 * MB]));
  expect(judged.at(-1).done).toBeGreaterThan(judged[0].done);
});
