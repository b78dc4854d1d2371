import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Database } from '../../src/base/database.js';
import { freeBytesIn, systemDisk } from '../../src/base/disk.js';
import { scratch } from '../support/scratch.js';

/** What a real Level has when it is opened again, after a power cut has dropped the writes with these numbers. */
async function keysAfterLosing(...lost) {
  const path = join(scratch(), 'db');
  let count = 0;
  const openKeyValues = async (at) => {
    const level = await systemDisk.openKeyValues(at);
    const write = (writes, durable) => {
      const batch = [...writes];
      return level.write(lost.includes(count++) && !durable ? [] : batch, durable);
    };
    return { ...level, write };
  };
  const before = await Database.open(path, { ...systemDisk, openKeyValues });
  for (const key of 'abcd') await before.write([{ type: 'put', key, value: Buffer.of(1) }]);
  await before.close();
  const after = await Database.open(path, systemDisk);
  const keys = [...'abcd'].filter((key) => after.get(key)).join('');
  await after.close();
  return keys;
}

test('a cache that has lost its last writes is kept, and one with a hole is thrown away', async () => {
  expect([await keysAfterLosing(), await keysAfterLosing(2, 3)]).toEqual(['abcd', 'ab']);
  expect([await keysAfterLosing(2), await keysAfterLosing(0, 1, 2)]).toEqual(['', '']);
});

test('a file system that does not say how large it is does not count as full', () => {
  expect(freeBytesIn({ bsize: 4096, blocks: 100, bavail: 0 })).toBe(0);
  expect(freeBytesIn({ bsize: 4096, blocks: 0, bavail: 0 })).toBeGreaterThan(1e12);
});
