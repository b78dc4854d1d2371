import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { systemDisk } from '../../src/base/disk.js';
import { decodeRecord } from '../../src/base/records.js';
import { gridOf } from '../support/grid.js';
import { leave } from '../support/holder-faults.js';

/** Restarts a machine. The function that it returns gives the record of a holder that was last synced. */
async function watchSyncs(machine) {
  const [written, synced] = [new Map(), new Map()];
  const openKeyValues = async (path) => {
    const level = await systemDisk.openKeyValues(path);
    const write = level.write.bind(level);
    level.write = async (writes, durable) => {
      const all = [...writes];
      await write(all, durable);
      for (const { key, value } of all) written.set(key, value);
      if (durable) for (const [key, value] of written) synced.set(key, value);
    };
    return level;
  };
  await machine.stop();
  machine.env.disk = { ...systemDisk, openKeyValues };
  await machine.start();
  return (id) => {
    const bytes = synced.get(`holder:${id}`);
    return bytes && decodeRecord(z.any(), bytes.subarray(0, -4), 'The cache');
  };
}

test('what canLose rests on is synced: an absence, a return, and a root that is gone', async () => {
  const { owner, holders } = await gridOf(3);
  const [holder] = holders;
  const id = holder.node.identity.fingerprint;
  owner.write({ 'a.txt': 'alpha' });
  await owner.call('backup');
  const syncedOf = await watchSyncs(owner);
  await owner.node.grid.refresh(owner.node.closing);
  // It would bring the root back.
  Object.defineProperty(owner.node.grid, 'mayWrite', { value: false });

  await leave(owner, [holder]);
  await expect.poll(() => syncedOf(id)?.absentSince).toBeTypeOf('number');
  await holder.start();
  await expect.poll(() => syncedOf(id).absentSince).toBeUndefined();
  await owner.node.grid.flush(owner.node.closing);

  expect(syncedOf(id).rootSeq).toBeGreaterThan(-1);
  rmSync(join(holder.paths.held, owner.node.identity.fingerprint, 'roots'), { recursive: true });
  await owner.node.grid.refresh(owner.node.closing);
  await expect.poll(() => syncedOf(id).rootSeq).toBe(-1);
});
