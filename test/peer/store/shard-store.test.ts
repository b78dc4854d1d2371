import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { systemClock } from '../../../src/base/clock.js';
import { systemDisk } from '../../../src/base/disk.js';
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
