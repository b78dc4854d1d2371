import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { systemClock } from '../../../src/base/clock.js';
import { systemDisk } from '../../../src/base/disk.js';
import { ShardFiles } from '../../../src/peer/store/shard-files.js';
import { ShardStore } from '../../../src/peer/store/shard-store.js';
import { scratch } from '../../support/scratch.js';

const TERMS = () => ({ quotaBytes: 1e9, deleteDelayMs: 1e9, floorBytes: 0 });

test('what a killed process may have left unsynced is synced before it is listed, and only once', async () => {
  const folder = scratch();
  for (const name of ['roots', 'ab']) mkdirSync(join(folder, name));
  const synced = [];
  const disk = { ...systemDisk, syncFolder: async (path) => void synced.push(path) };
  const store = new ShardStore(folder, TERMS, { disk, clock: systemClock });
  await store.listRoots(1);
  await store.list({});
  expect(synced.sort()).toEqual([folder, join(folder, 'ab'), join(folder, 'roots')]);
});

test('more deleted shards than one folder on FAT32 has room for are all kept, and can come back', async () => {
  const folder = scratch();
  const names = Array.from({ length: 8300 }, (_, at) => `${at.toString(16).padStart(32, '0')}.0`);
  mkdirSync(join(folder, '00'));
  for (const name of names) writeFileSync(join(folder, '00', name), '');
  const open = async () => {
    const files = new ShardFiles(folder, systemDisk);
    await files.rescan();
    return files;
  };
  await (await open()).mark(names, 5);
  expect(readdirSync(join(folder, 'deleted'))).toHaveLength(8192 + 1);
  const files = await open();
  expect(files.count('deleted')).toBe(names.length);
  await files.mark(names.slice(-2), undefined);
  expect(readdirSync(join(folder, '00'))).toEqual(names.slice(-2));
});
