import { existsSync, renameSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DAY, HOUR } from '../../src/base/clock.js';
import { Scrubber } from '../../src/daemon/scrubber.js';
import { gridOf } from '../support/grid.js';
import { flipByte, shardsBelow } from '../support/scratch.js';
import { backedUp, FILES, never } from '../support/upkeep.js';

const storeAt = (holder, owner) => holder.node.held.storeOf(owner.node.identity.fingerprint);

/** Has the store add to `read` each prefix that it is asked to scrub. */
function watch(store, read = []) {
  const scrub = store.scrub.bind(store);
  store.scrub = (prefix, signal) => (read.push(prefix), scrub(prefix, signal));
  return read;
}

/** As a daemon that has just started does, until nothing more is due. */
async function scrub(machine, read) {
  const scrubber = new Scrubber(machine.node);
  for (let before = -1; before < read.length; await scrubber.scrubIfDue()) before = read.length;
}

test('a holder that is on for one hour a day reads every prefix once in eleven days', async () => {
  const { grid, owner, holders } = await backedUp(1);
  const [holder] = holders;
  const shards = shardsBelow(holder.paths.held);
  await owner.stop();
  for (const shard of shards) flipByte(shard);
  const [{ id }] = holder.node.contracts.value.peers;
  const read = [];
  for (let day = 0; day <= 11; day++) {
    watch(holder.node.held.storeOf(id), read);
    await scrub(holder, read);
    await holder.stop();
    grid.skip(DAY);
    await holder.start();
  }
  expect(new Set(read.slice(0, 256)).size).toBe(256);
  expect(read.length).toBeLessThan(270);
  expect(shards.filter(existsSync)).toEqual([]);
});

test('a disk that was unplugged for a year is read once, when it is back', async () => {
  const { grid, owner } = await gridOf(0);
  const disk = grid.newFolder();
  await owner.call('peerAdd', { folder: disk });
  owner.write(FILES);
  await owner.call('backup');
  const read = watch(owner.node.directory.folders()[0].store);
  await scrub(owner, read);
  const shards = shardsBelow(disk);
  for (const shard of shards) flipByte(shard);
  renameSync(disk, `${disk}-away`);
  grid.skip(365 * DAY);
  read.length = 0;
  await scrub(owner, read);
  expect([read, owner.errors]).toEqual([[], []]);

  renameSync(`${disk}-away`, disk);
  await owner.node.grid.refresh(never);
  await expect.poll(() => owner.node.directory.folders()).toHaveLength(1);
  const again = watch(owner.node.directory.folders()[0].store);
  await scrub(owner, again);
  expect(new Set(again).size).toBe(256);
  expect(again.length).toBeLessThan(258);
  expect(shards.filter(existsSync)).toEqual([]);
});

test('a clock that was set back does not stop the scrub', async () => {
  const { grid, owner, holders } = await backedUp(1);
  const read = watch(storeAt(holders[0], owner));
  await scrub(holders[0], read);
  const before = read.length;
  grid.skip(-30 * DAY);
  await scrub(holders[0], read);
  expect(parseInt(read[before], 16)).toBe((parseInt(read[before - 1], 16) + 1) & 0xff);
});

test('a store that fails, or never answers, costs the others nothing', async () => {
  const { grid, owner: holder, holders: owners } = await gridOf(3);
  const [failing, silent, sound] = owners.map((owner) => storeAt(holder, owner));
  failing.scrub = () => Promise.reject(new Error('permission denied'));
  silent.scrub = () => new Promise(() => undefined);
  const [tried, asked, read] = [failing, silent, sound].map((store) => watch(store));
  const { env } = holder.node;
  const clock = { ...env.clock, after: (ms, act) => env.clock.after(Math.min(ms, 10), act) };
  const scrubber = new Scrubber(
    Object.create(holder.node, { env: { value: { ...env, clock } }, closing: { value: never } }),
  );
  const scrubbed = async () => (await scrubber.scrubIfDue(), new Set(read).size);
  await expect.poll(scrubbed).toBeGreaterThanOrEqual(1);
  grid.skip(HOUR);
  await expect.poll(scrubbed).toBeGreaterThanOrEqual(2);
  // The prefix that failed is not tried over and over.
  await expect.poll(async () => (await scrubbed(), new Set(tried).size)).toBeGreaterThanOrEqual(2);
  expect(new Set(tried).size).toBe(tried.length);
  expect(asked).toHaveLength(1);
  expect(holder.errors[0]).toMatch(/^Scrubbing failed.*permission denied/);
});
