import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { systemDisk } from '../../../src/base/disk.js';
import { LIMITS } from '../../../src/base/limits.js';
import { ShardFiles } from '../../../src/peer/store/shard-files.js';
import { patch } from '../../simulation/steady-process.js';
import { scratch, writeTree } from '../../support/scratch.js';

const SHARDS = {
  'ab/ab0123456789abcdef0123456789abcd.0': 'five!',
  'ab/ab1123456789abcdef1123456789abce.3': 'seven!!',
  'cd/cd0123456789abcdef0123456789abcd.1': 'two',
};
/** As it was first written. Holders have such files, so this text never changes. */
const FROZEN = {
  v: 1,
  subfolders: {
    ab: { digest: '2-6676d5a6-b34a196f', bytes: 12 },
    cd: { digest: '1-cd0369cf-369d0367', bytes: 3 },
    deleted: { digest: '0-0-0', bytes: 0 },
  },
};

async function open(folder) {
  const disk = { ...systemDisk, sizeOf: vi.fn(systemDisk.sizeOf) };
  const files = new ShardFiles(folder, disk);
  await files.rescan('all');
  return { usedBytes: files.usedBytes, measured: disk.sizeOf.mock.calls.length };
}

test('a holder notes the sizes of its shards, and measures again only where the names have changed', async () => {
  onTestFinished(patch(LIMITS, { unnotedShards: 0 }));
  const folder = writeTree(scratch(), SHARDS);
  expect(await open(folder)).toEqual({ usedBytes: 15, measured: 3 });
  expect(JSON.parse(readFileSync(join(folder, 'sizes.json'), 'utf8'))).toEqual(FROZEN);
  expect(await open(folder)).toEqual({ usedBytes: 15, measured: 0 });
  rmSync(join(folder, Object.keys(SHARDS)[0]));
  expect(await open(folder)).toEqual({ usedBytes: 10, measured: 1 });
});

test('a note that is damaged or half written costs only time', async () => {
  const folder = writeTree(scratch(), SHARDS);
  writeFileSync(join(folder, 'sizes.json'), JSON.stringify(FROZEN).slice(0, -9));
  writeFileSync(join(folder, '.writing-00000000-sizes.json'), '{');
  expect(await open(folder)).toEqual({ usedBytes: 15, measured: 3 });
  expect(readdirSync(folder).sort()).toEqual(['ab', 'cd', 'sizes.json']);
});
