import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseKit } from '../../src/node/kit.js';
import { drill } from '../../src/recovery/drill/drill.js';
import { testFinder } from '../support/finder.js';
import { gridOf, recordingCall, TestGrid } from '../support/grid.js';
import { User } from '../support/processes.js';
import { readyUser, runningUser } from '../support/ready-user.js';
import { flipByte, noise, scratch, shardsBelow, writeTree } from '../support/scratch.js';
import { attentionOf, backedUp, switchOff } from '../support/upkeep.js';

/** Saves the kit now, and gives a function that drills with it. `dialled` has the addresses of the last drill. */
async function drillerOf(grid, owner) {
  const kit = await parseKit(Buffer.from(await owner.kit()), 'The kit', undefined);
  const startTransport = async (...args) => {
    const transport = await grid.startTransport(...args);
    const dial = (address, signal) => {
      run.dialled.add(`${address.host}:${address.port}`);
      return transport.dial(address, signal);
    };
    return { dial, stop: () => transport.stop() };
  };
  const run = (without, options = {}) => {
    const { paths, env } = grid.empty();
    run.dialled.clear();
    const guest = { paths, env, startTransport, passphrase: undefined };
    return drill({ ...guest, kit, live: owner.paths, without, ...options }, recordingCall());
  };
  run.dialled = new Set();
  return run;
}

test('a drill never dials what it is to do without, and fails when too few shards are left', async () => {
  const { grid, owner, holders } = await backedUp(4);
  for (const peer of ['h1', 'h2']) await owner.call('peerEdit', { peer, site: 'Office' });
  const run = await drillerOf(grid, owner);
  expect(await run(['OFFICE'])).toMatchObject({
    verdict: 'passed',
    silent: [],
    without: { names: ['office'], holders: ['h1', 'h2'] },
  });
  expect(run.dialled).toEqual(new Set([holders[2].listen, holders[3].listen]));
  expect(await run(['office', 'H3']).then(({ verdict }) => verdict, String)).toMatch(/failed/);
  expect(await run(['here'])).toMatchObject({ verdict: 'passed', without: { holders: [] } });
  await expect(run(['attic'])).rejects.toThrow(/no peer or site named attic.*here, office, h3, h4/);
});

test('a holder that is left out does not lead to the others, with or without the live node', async () => {
  const { grid, owner } = await gridOf(1);
  const run = await drillerOf(grid, owner);
  await grid.addHolders(owner, 1);
  owner.write({ a: 'text' });
  await owner.call('backup');
  for (const live of [owner.paths, grid.empty().paths]) {
    expect(await run(['h2'], { live })).toMatchObject({ verdict: 'passed' });
    await expect(run(['h1'], { live })).rejects.toThrow(/failed without h1.*h1 \(it is left out\)/);
  }
});

test('a drill is in doubt if only what it left out has the newest snapshot', async () => {
  const { grid, owner, holders } = await backedUp(2);
  const run = await drillerOf(grid, owner);
  await switchOff(owner, holders[1]);
  owner.write({ later: 'text' });
  await owner.call('backup');
  await owner.stop();
  await holders[1].start();
  for (const live of [owner.paths, grid.empty().paths])
    expect(await run(['h1'], { live })).toMatchObject({
      verdict: 'doubtful',
      doubts: [expect.stringMatching(/newer/)],
    });
});

test('a drill passes if the fire is survived with the newest snapshot, though a holder elsewhere is off', async () => {
  const { grid, owner, holders } = await backedUp(4);
  await owner.call('peerEdit', { peer: 'h1', site: 'here' });
  const run = await drillerOf(grid, owner);
  await switchOff(owner, holders[1]);
  expect(await run(['here'])).toMatchObject({ verdict: 'passed', silent: ['h2'], doubts: [] });
});

test('the call of a holder that is left out is refused, and not as a dismissal', async () => {
  const grid = new TestGrid();
  const owner = await grid.add('owner');
  const [caller] = await grid.addHolders(owner, 1, { listen: 'none', settings: { poll_interval: '1s' } });
  const [other] = await grid.addHolders(owner, 1);
  owner.write({ a: 'text' });
  await owner.call('backup');
  const run = await drillerOf(grid, owner);
  await other.stop();
  await owner.stop();

  const drilling = run(['h1'], { waitMs: 60_000 });
  const stateAtCaller = () => caller.node.directory.stateOf(caller.node.contracts.value.peers[0]);
  await expect.poll(stateAtCaller).toMatchObject({ presence: 'offline', problem: 'It takes no calls now.' });
  await other.start();
  expect(await drilling).toMatchObject({ verdict: 'passed', without: { holders: ['h1'] } });
});

test('a finder on this machine burns with it', async () => {
  const finder = await testFinder();
  const options = { settings: { finders: [finder.url] } };
  const { grid, owner, holders } = await backedUp(2, { owner: options, holders: options });
  const run = await drillerOf(grid, owner);
  await owner.stop();
  for (const [at, holder] of holders.entries()) {
    await holder.set({ listen: `127.0.0.1:${8000 + at}` });
    await holder.node.finders.settle(holder.node.closing);
  }
  expect(await run(['h1'])).toMatchObject({ verdict: 'passed' });
  const { message } = await run(['here']).catch((error) => error);
  expect(message).toContain('The drill failed without here. No holder with this backup answers');
  expect(message).toContain(`The finder ${finder.url}, or its relay, would burn too`);
});

test('a peer that is missed behind a burnt finder is not taken to be offline', async () => {
  const finder = await testFinder();
  const options = { settings: { finders: [finder.url] } };
  const { grid, owner, holders } = await backedUp(2, { owner: options, holders: options });
  const run = await drillerOf(grid, owner);
  await owner.stop();
  await holders[1].set({ listen: '127.0.0.1:8000' });
  await holders[1].node.finders.settle(holders[1].node.closing);
  expect(await run(['here'])).toMatchObject({
    silent: ['h2'],
    nextSteps: [expect.stringContaining(`The finder ${finder.url}, or its relay, would burn too, so h2 may well be`)],
  });
});

test('real processes: holders at two sites are drilled without each', async () => {
  const folder = scratch();
  const [owner, bob] = await Promise.all([readyUser('owner', 'none'), runningUser('bob')]);
  await owner.join(bob, '1GB', '--site', 'Office');
  await owner.json('peer', 'add', '--folder', join(folder, 'usb'), '--name', 'usb');
  writeTree(owner.watched, { photo: noise(200_000) });
  await owner.json('backup');
  const kit = join(folder, 'kit.txt');
  await owner.json('kit', '--out', kit);
  const without = (user, ...names) => user.run('drill', '--kit', kit, ...names.flatMap((name) => ['--without', name]));

  expect(await without(owner, 'here')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Left out: usb\.[^]*1 the same[^]*passed without here/),
  });
  expect(await without(new User('stranger'), 'office')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/Left out: bob\.[^]*passed without office/),
  });
  expect(await without(owner, 'here', 'office')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('failed without here and office'),
  });
  expect(await without(owner, 'attic')).toMatchObject({ code: 2, stderr: expect.stringContaining('here, office') });
  await bob.kill();
  expect(await without(owner, 'here')).toMatchObject({ code: 1, stderr: expect.stringContaining('without here') });
  expect(await without(owner, 'office')).toMatchObject({ code: 0 });
});

test('a drill that fails from damage elsewhere is held against the verdict, until one passes that meets none', async () => {
  const { grid, owner, holders } = await backedUp(2);
  await owner.call('peerEdit', { peer: 'h1', site: 'here' });
  const run = await drillerOf(grid, owner);
  const isHeldAgainst = async () => (await attentionOf(owner)).includes('drill');
  for (const path of shardsBelow(holders[1].paths.held)) flipByte(path);
  expect(await run(['here']).then(({ verdict }) => verdict, String)).toMatch(/failed/);
  expect(await isHeldAgainst()).toBe(true);

  await owner.call('audit', { all: true });
  await owner.call('repair');
  expect(await run([])).toMatchObject({ verdict: 'passed' });
  expect(await isHeldAgainst()).toBe(false);
});
