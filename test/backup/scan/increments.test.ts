import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { gridOf } from '../../support/grid.js';
import { bytesBelow, filesBelow, hashTree, noise } from '../../support/scratch.js';

const [KiB, MiB] = [2 ** 10, 2 ** 20];

test('an insertion into a 256 MiB file adds at most 3 MiB, and renaming it less than 200 KiB', async () => {
  const { owner, holders } = await gridOf(6);
  const held = () => holders.reduce((total, { paths }) => total + bytesBelow(paths.held), 0);
  const growth = async () => {
    const before = held();
    expect(await owner.call('backup')).toMatchObject({ protection: 'protected', unchanged: false });
    return held() - before;
  };
  const big = noise(256 * MiB);
  owner.write({ big });
  expect(await growth()).toBeGreaterThan(384 * MiB);
  owner.write({ big: Buffer.concat([big.subarray(0, 128 * MiB), noise(KiB, 'inserted'), big.subarray(128 * MiB)]) });
  expect(await growth()).toBeLessThanOrEqual(3 * MiB);
  renameSync(join(owner.paths.watched, 'big'), join(owner.paths.watched, 'renamed'));
  expect(await growth()).toBeLessThan(200 * KiB);
  expect(hashTree((await owner.restore()).files)).toEqual(hashTree(owner.paths.watched));
});

test('a holder has no name and no content, even with whole copies', async () => {
  const { owner, holders } = await gridOf(2);
  const secrets = ['tax-returns', 'divorce-papers', 'the treasure is under the oak', noise(64, 'raw'), 'autoBackup'];
  owner.write({ 'tax-returns/divorce-papers': secrets[2], raw: Buffer.concat([noise(100_000), secrets[3] as Buffer]) });
  await owner.call('backup');
  const files = holders.flatMap(({ paths }) => filesBelow(paths.held));
  const everything = Buffer.concat(files.flatMap((path) => [Buffer.from(path), readFileSync(path)]));
  expect(everything.length).toBeGreaterThan(200_000);
  for (const secret of secrets) expect(everything.includes(secret)).toBe(false);
});
