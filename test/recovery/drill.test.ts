import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseKit } from '../../src/node/kit.js';
import { drill } from '../../src/recovery/drill/drill.js';
import { gridOf, recordingCall, TestGrid } from '../support/grid.js';
import { flipByte, hashTree, noise, shardsBelow, writeTree } from '../support/scratch.js';
import { saveKit } from '../support/upkeep.js';

async function drillAfterBackup(grid, owner, files) {
  owner.write(files);
  await owner.call('backup');
  const kit = await parseKit(Buffer.from(await owner.kit()), 'The kit', undefined);
  return (options = {}) => {
    const { paths, env } = grid.empty();
    const guest = { paths, env, startTransport: grid.startTransport, passphrase: undefined };
    return drill({ ...guest, kit, live: owner.paths, sample: 20, ...options }, recordingCall());
  };
}

async function backedUp(files, holderCount = 3) {
  const { grid, owner, holders } = await gridOf(holderCount);
  return { grid, owner, holders, run: await drillAfterBackup(grid, owner, files) };
}

const outcomesOf = ({ files }) =>
  Object.fromEntries(files.map(({ path, outcome }) => [path.split('/').at(-1), outcome]));

test('a drill compares files of every source set, changes nothing, and fails on one that differs unnoticed', async () => {
  const { grid, owner, holders, run } = await backedUp({ a: 'one', 'deep/b': noise(600_000), c: 'three', empty: '' });
  const other = writeTree(grid.newFolder(), { d: 'four' });
  fs.utimesSync(join(other, 'd'), 1e9, 1e9);
  await owner.call('backup', { paths: [other] });
  owner.write({ a: 'edited' });
  fs.rmSync(join(owner.paths.watched, 'c'));
  const held = () => holders.map(({ paths }) => hashTree(paths.held));
  const before = held();

  const result = await run();
  expect(result).toMatchObject({ verdict: 'passed', filesInSnapshots: 4, bytes: 600_012, silent: [] });
  expect(outcomesOf(result)).toEqual({ a: 'changed', b: 'same', c: 'absent', d: 'same' });
  expect(held()).toEqual(before);

  writeTree(other, { d: 'f0ur' });
  fs.utimesSync(join(other, 'd'), 1e9, 1e9);
  const second = await run({ sample: 1 });
  expect(second).toMatchObject({ verdict: 'failed', files: [{}, { outcome: 'differs' }] });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
});

test('a drill fails on damaged shards, and on missing ones outside its sample', async () => {
  const { owner, holders, run } = await backedUp({ big: noise(900_000) }, 1);
  const [dataShard] = shardsBelow(holders[0].paths.held).sort((a, b) => fs.statSync(b).size - fs.statSync(a).size);
  flipByte(dataShard);
  expect(await run()).toMatchObject({ verdict: 'failed', files: [{ outcome: 'failed' }] });

  await holders[0].stop();
  fs.rmSync(dataShard);
  await holders[0].start();
  expect(await run({ sample: 0 })).toMatchObject({ verdict: 'failed', unrecoverable: [{ path: 'autoBackup/big' }] });
  await holders[0].stop();
  await expect(run()).rejects.toThrow('No holder with this backup answers');
  expect(fs.existsSync(join(owner.paths.watched, 'big'))).toBe(true);
});

test("a drill is in doubt about another node's kit, and about holders that lack the newest snapshot", async () => {
  const { owner, holders, run } = await backedUp({ a: 'one' }, 1);
  expect(await run({ live: holders[0].paths })).toMatchObject({
    verdict: 'doubtful',
    doubts: [expect.stringContaining('another node')],
  });

  await holders[0].stop();
  owner.write({ b: 'two' });
  await owner.call('backup');
  await owner.stop();
  await holders[0].start();
  expect(await run()).toMatchObject({ verdict: 'doubtful', doubts: [expect.stringContaining('newer snapshots')] });
});

test('a drill that fetched no file has not passed', async () => {
  const { run } = await backedUp({ empty: '' }, 1);
  expect(await run()).toMatchObject({ verdict: 'doubtful', files: [] });
});

test('a holder that only calls answers a drill that waits at the address of the stopped node', async () => {
  const grid = new TestGrid();
  const owner = await grid.add('owner');
  await grid.addHolders(owner, 1, { listen: 'none' });
  const run = await drillAfterBackup(grid, owner, { a: 'one' });
  await expect(run()).rejects.toThrow('--wait');
  await owner.stop();
  expect(await run({ waitMs: 60_000 })).toMatchObject({ verdict: 'passed', files: [{ outcome: 'same' }] });
});

test('a failed drill keeps the verdict from saying safe, until one passes', async () => {
  const { owner, holders, run } = await backedUp({ big: noise(900_000) }, 1);
  await saveKit(owner);
  const codes = async () => (await owner.call('status')).verdict.reasons.map(({ code }) => code);
  const [dataShard] = shardsBelow(holders[0].paths.held).sort((a, b) => fs.statSync(b).size - fs.statSync(a).size);
  const whole = fs.readFileSync(dataShard);
  flipByte(dataShard);
  expect(await codes()).not.toContain('drill');

  expect(await run()).toMatchObject({ verdict: 'failed' });
  expect((await owner.call('status')).verdict.headline).toMatch(/^At risk\. The last drill, at .*, failed/);
  fs.writeFileSync(owner.paths.failedDrill, 'damaged');
  expect(await codes()).toContain('drill');

  fs.writeFileSync(dataShard, whole);
  expect(await run()).toMatchObject({ verdict: 'passed' });
  expect(await codes()).not.toContain('drill');

  await expect(run({ without: ['h1'] })).rejects.toThrow(/No holder is left/);
  expect(await codes()).not.toContain('drill');
  await holders[0].stop();
  await expect(run()).rejects.toThrow(/No holder with this backup answers/);
  expect(await codes()).toContain('drill');
});
