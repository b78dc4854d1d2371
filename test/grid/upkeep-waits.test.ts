import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { DAY, MINUTE } from '../../src/base/clock.js';
import { Changes, deferred } from '../../src/base/waiting.js';
import { runUpkeep } from '../../src/daemon/upkeep.js';
import { gridOf, recordingCall } from '../support/grid.js';
import { leave } from '../support/holder-faults.js';
import { addJobs } from '../support/jobs.js';
import { noise } from '../support/scratch.js';
import { backedUp, codesOf, KEEP_ONE, switchOff, switchOn } from '../support/upkeep.js';

const CHORES = 4;

/** Runs a machine's upkeep. The function that it returns gives every chore one turn, and waits for them all. */
function steppedUpkeep(machine) {
  const { node } = machine;
  const changes = new Changes();
  let [beats, waiting] = [0, 0];
  const next = async () => {
    const seen = beats;
    waiting++;
    changes.notify();
    await changes.until(() => beats > seen, { signal: node.closing });
  };
  const running = runUpkeep(node, { next } as never);
  onTestFinished(() => machine.stop().then(() => running));
  return async () => {
    [beats, waiting] = [beats + 1, 0];
    changes.notify();
    await changes.until(() => waiting === CHORES);
    await node.grid.flush(node.closing);
  };
}

test.each(['ends', 'has taken ten minutes'])('urgent repair waits until a restore %s', async (outcome) => {
  const { grid, owner, holders } = await gridOf(6);
  owner.write({ 'a.bin': noise(400_000) });
  await owner.call('backup');
  await owner.set({ poll_interval: '1h' });
  const copies = () => [...owner.node.grid.inventory.map.all()].flatMap((layout) => layout.copies).length;
  await leave(owner, holders.slice(0, 2));
  const before = copies();
  grid.skip(MINUTE);

  const [writing, gate] = [deferred(), deferred()];
  const restoring = owner.call('tar', {}, recordingCall({ write: () => (writing.resolve(), gate.promise) }));
  await writing.promise;
  const beat = steppedUpkeep(owner);
  await beat();
  for (let halves = 0; halves < 18; halves++) await (grid.skip(MINUTE / 2), beat());
  expect(copies()).toBe(before);

  if (outcome === 'ends') await (gate.resolve(), restoring);
  for (let halves = outcome === 'ends' ? 1 : 3; halves > 0; halves--) await (grid.skip(MINUTE / 2), beat());
  expect(copies()).toBeGreaterThan(before);
  gate.resolve();
  await restoring;
});

/** Four holders with two snapshots, of which one may go. One has hung up before a sleep of four days. */
async function wokenUp(mode = 'passive') {
  const { grid, owner, holders } = await backedUp(4);
  owner.write({ 'photo.raw': noise(200_000, 'edited') });
  await owner.call('backup');
  await owner.call('peerEdit', { peer: 'h1', mode });
  await owner.set(KEEP_ONE);
  await leave(owner, [holders[0]]);
  const beat = steppedUpkeep(owner);
  grid.skip(4 * DAY);
  await beat();
  const stayAwake = async (minutes) => {
    for (let left = minutes; left > 0; left -= 0.5) await (grid.skip(MINUTE / 2), beat());
  };
  const state = async () => [new Set(await codesOf(owner, 'data')), (await owner.call('snapshots')).length];
  return { owner, absent: holders[0], stayAwake, state };
}

test.each(['passive', 'active'])(
  'after a sleep, a holder that is %s and back in time is not given up',
  async (mode) => {
    const { owner, absent, stayAwake, state } = await wokenUp(mode);
    await stayAwake(10);
    expect(await state()).toEqual([new Set(['2+2']), 2]);
    await switchOn(owner, absent);
    await stayAwake(1);
    expect(await state()).toEqual([new Set(['2+2']), 1]);
  },
);

test('after a sleep, a passive holder that misses its call is given up', async () => {
  const { stayAwake, state } = await wokenUp();
  await stayAwake(13);
  expect(await state()).toEqual([new Set(['1+2']), 1]);
});

test('a prune job that catches up after a holiday waits for the passive holder too', async () => {
  const { grid, owner, holders } = await backedUp(4);
  owner.write({ 'photo.raw': noise(200_000, 'edited') });
  await owner.call('backup');
  await owner.call('peerEdit', { peer: 'h1', mode: 'passive' });
  await owner.set({ ...KEEP_ONE, 'prune.every': '365d' });
  await addJobs(owner, { tidy: { type: 'admin', schedule: '@yearly' } });
  await owner.stop();
  await owner.start({ daemon: true });
  await expect.poll(() => existsSync(join(owner.paths.jobs, 'tidy/history.json'))).toBe(true);
  await switchOff(owner, holders[0]);
  await owner.stop();

  grid.skip(400 * DAY);
  await owner.start({ daemon: true });
  const log = async () => JSON.stringify(await owner.call('jobLog', { name: 'tidy' }).catch(String));
  await expect.poll(log).toMatch(/Waiting for absent holders|Removed/);
  expect(await owner.call('snapshots')).toHaveLength(2);
  await switchOn(owner, holders[0]);
  await expect.poll(log).toMatch(/Waiting for absent holders.*ok: Removed/);
  expect(await owner.call('snapshots')).toHaveLength(1);
  expect(new Set(await codesOf(owner, 'data'))).toEqual(new Set(['2+2']));
});
