import { cpSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DAY } from '../../src/base/clock.js';
import { poster, testFinder } from '../support/finder.js';
import { gridOf, recordingCall } from '../support/grid.js';
import { hashTree, noise } from '../support/scratch.js';

async function registeredGrid(holders) {
  const finder = await testFinder();
  const options = { settings: { finders: [finder.url], poll_interval: '300ms' } };
  const made = await gridOf(holders, { owner: options, holders: options });
  made.owner.write({ a: noise(50_000) });
  return { ...made, finder, options };
}

const published = (machine) => machine.call('finderList');

test('peers find each other after both have moved', async () => {
  const { owner, holders } = await registeredGrid(1);
  for (const machine of [owner, ...holders]) await machine.stop();
  await owner.set({ listen: '127.0.0.1:8001' });
  await holders[0].set({ listen: '127.0.0.1:8002' });
  for (const machine of [owner, ...holders]) await machine.start();
  await expect.poll(() => owner.call('peerList')).toMatchObject([{ online: true, addresses: ['127.0.0.1:8002'] }]);
});

test('backups go on while the finder is down, and status says that it is', async () => {
  const { owner, finder } = await registeredGrid(2);
  await finder.stop();
  await owner.stop();
  await owner.start();
  await owner.call('backup');
  expect(await published(owner)).toMatchObject([{ problem: expect.stringMatching(/Cannot reach the finder/) }]);
  expect(await owner.call('status')).toMatchObject({
    protection: 'protected',
    attention: expect.arrayContaining([expect.objectContaining({ code: 'finder' })]),
  });
  await finder.restart();
  await expect.poll(() => published(owner)).toMatchObject([{ problem: null }]);
});

test('the key and the finder are enough, and so is a kit from before any of the peers', async () => {
  const { grid, owner, finder, options } = await registeredGrid(0);
  const [key, oldKit] = [owner.keyOnly(), await owner.kit()];
  const holders = await grid.addHolders(owner, 3, options);
  await owner.call('backup');
  await published(owner);
  const files = hashTree(owner.paths.watched);
  await owner.destroy();
  for (const [at, holder] of holders.entries()) {
    await holder.set({ listen: `127.0.0.1:${8000 + at}` });
    await published(holder);
  }
  grid.skip(3000 * DAY);
  await finder.restart();

  const fromKit = await grid.empty().recover(oldKit, { filesOnly: true });
  expect(hashTree(fromKit.files)).toEqual(files);
  const fromKey = await grid.empty().recover(key, { finders: [finder.url] });
  expect(hashTree(fromKey.files)).toEqual(files);
  expect(fromKey).toMatchObject({ peers: 3, silent: [], protection: 'protected' });
});

test('an old copy of the node cannot erase the peers that it never knew', async () => {
  const { grid, owner, finder, options } = await registeredGrid(0);
  const key = owner.keyOnly();
  await owner.stop();
  const copy = grid.empty('copy');
  cpSync(owner.paths.top, copy.paths.top, { recursive: true });
  await owner.start();
  await grid.addHolders(owner, 1, options);
  await owner.call('backup');
  await published(owner);
  const files = hashTree(owner.paths.watched);
  await owner.destroy();
  await copy.set({ listen: copy.listen });
  await published(await copy.start());
  await copy.stop();

  expect(hashTree((await grid.empty().recover(key, { finders: [finder.url] })).files)).toEqual(files);
});

test('recovery says why a finder is no help', async () => {
  const { grid, owner, finder } = await registeredGrid(1);
  const key = owner.keyOnly();
  expect(await owner.call('finderLeave', { url: finder.url })).toMatchObject({ erased: true });
  const call = recordingCall();
  await expect(grid.empty().recover(key, { finders: [finder.url] }, call)).rejects.toThrow(/no peer to ask/);
  expect(call.notices).toEqual([expect.stringMatching(/is not registered with the finder/)]);
});

test('a clock that went back does not lock a node out of its record', async () => {
  const { grid, owner, finder } = await registeredGrid(0);
  await published(owner);
  await owner.stop();
  grid.skip(-400 * DAY);
  await owner.set({ listen: '127.0.0.1:8001' });
  await published(await owner.start());
  expect((await finder.api(`/nodes/${owner.node.identity.fingerprint}`)).statement).toContain('127.0.0.1:8001');
});

test('an old address with a high number at one finder does not hide the new one at another', async () => {
  const { owner, finder } = await registeredGrid(0);
  const other = await testFinder();
  await owner.call('finderRegister', { url: other.url });
  const ann = await poster(finder);
  await ann.register(['127.0.0.1:2']);
  const old = { finder: other.url, seq: 2 ** 52, addresses: ['127.0.0.1:1'], peers: '' };
  await other.api('/nodes', await ann.sign('node', old));
  expect(await owner.node.finders.locate(ann.key, recordingCall().signal)).toContain('127.0.0.1:2');
});
