import { copyFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { systemClock } from '../../src/base/clock.js';
import { deferred } from '../../src/base/waiting.js';
import { relayEntryOf } from '../../src/finder/messages.js';
import { parseAddress } from '../../src/peer/addresses.js';
import { connectToRelay } from '../../src/peer/libp2p/relay-client.js';
import { serveRelay } from '../../src/peer/libp2p/relay-server.js';
import { Channel } from '../../src/peer/wire/channel.js';
import { Throttle } from '../../src/peer/wire/throttle.js';
import { poster, runningFinder, testFinder } from '../support/finder.js';
import { recordingCall, TestGrid } from '../support/grid.js';
import { User } from '../support/processes.js';
import { bytesBelow, hashTree, noise, writeTree } from '../support/scratch.js';

const GB = 1e9;
const { signal } = recordingCall();

/** A bare caller at the relay. `calls` are the links that others opened to it. */
async function visitor(finder, key = undefined) {
  const calls = [];
  const connection = await connectToRelay(parseAddress(finder.relay), (link) => calls.push(link), signal);
  onTestFinished(() => connection.stop());
  const { control } = connection;
  const channel = new Channel(control, () => Promise.reject(new Error()), systemClock, {
    up: new Throttle(systemClock),
    down: new Throttle(systemClock),
  });
  const enter = async ({ identity }, id = control.localId) => {
    const signature = await identity.sign('finder/relay', relayEntryOf(id, control.remoteId, false));
    await channel.request('enter', { value: { publicKey: identity.bareKey, signature, guest: false } }, signal);
    await connection.reserve(signal);
  };
  if (key) await key.register().then(() => enter(key));
  return { ...connection, id: control.localId, calls, channel, enter };
}

async function hiddenPair(relay = {}, listen = 'none') {
  const grid = new TestGrid();
  const finder = await testFinder({ relay });
  const settings = { poll_interval: '300ms' };
  const [ann, bob] = [await grid.add('ann', { listen, settings }), await grid.add('bob', { listen: 'none', settings })];
  await ann.call('offerPost', { finder: finder.url, name: 'attic', minBytes: GB, maxBytes: GB });
  const accept = () => bob.call('offerAccept', { finder: finder.url, name: 'attic', giveBytes: GB, getBytes: GB });
  return { grid, finder, ann, bob, accept };
}

test('two nodes that cannot be dialled make a contract, back up 200 MB and recover it', async () => {
  const finder = await runningFinder('--relay', '127.0.0.1:0');
  const [ann, bob, fresh] = [new User('ann'), new User('bob'), new User('fresh')];
  await Promise.all([ann, bob].map(async (user) => (await user.init('none')).set({ min_free: 0 })));
  await ann.start();
  await ann.json('offer', 'post', '--finder', finder.url, '--min', '1GB', '--max', '1GB', '--name', 'attic');
  await bob.json('offer', 'accept', 'attic', '--finder', finder.url, '--give', '1GB', '--get', '1GB');
  const files = hashTree(writeTree(bob.watched, { film: noise(200e6) }));
  await bob.json('backup');
  expect(bytesBelow(ann.held)).toBeGreaterThan(200e6);
  const key = `${fresh.dir}.key`;
  copyFileSync(`${bob.dir}/key.asc`, key);
  await bob.destroy();

  expect(await fresh.json('recover', '--key', key, '--finder', finder.url)).toMatchObject({ protection: 'protected' });
  expect(hashTree(`${fresh.dir}/recovery/autoBackup`)).toEqual(files);
});

test('only registered nodes may use the relay', async () => {
  const finder = await testFinder({ relay: true });
  const [ann, eve] = [await poster(finder), await poster(finder)];
  const [inside, outside] = [await visitor(finder, ann), await visitor(finder)];
  await expect(outside.enter(eve)).rejects.toThrow(/Only registered/);
  await expect(outside.enter(ann, inside.id)).rejects.toThrow(/Only registered/);
  await expect(outside.channel.request('find', { value: { key: ann.key } }, signal)).rejects.toThrow(/Only registered/);
  await expect(outside.dial(inside.id, signal)).rejects.toThrow();
  await expect(outside.reserve(signal)).rejects.toThrow();
  expect(inside.calls).toEqual([]);

  await (await visitor(finder, eve)).dial(inside.id, signal);
  await finder.api('/leave', await ann.sign('leave', {}));
  await expect.poll(() => inside.channel.closed.aborted).toBe(true);
});

test("the relay keeps to its operator's numbers of nodes and of circuits", async () => {
  const finder = await testFinder({ relay: { nodes: 2, circuitsOfNode: 2 } });
  const [ann, bob] = [await visitor(finder, await poster(finder)), await visitor(finder, await poster(finder))];
  await expect(visitor(finder, await poster(finder))).rejects.toThrow(/relay is full/);
  const first = await ann.dial(bob.id, signal);
  await bob.dial(ann.id, signal);
  await expect(ann.dial(bob.id, signal)).rejects.toThrow(/PERMISSION_DENIED/);
  first.close();
  await expect.poll(() => ann.dial(bob.id, signal).then(() => 'open')).toBe('open');
});

test('a sender is held back, not buffered, while it waits for its meter', async () => {
  const gate = deferred();
  let metered = 0;
  const meter = (bytes) => ((metered += bytes) > 100_000 ? gate.promise : undefined);
  const rules = { nodes: 3, circuitsOfNode: 4, accept() {}, meterOf: () => meter };
  const server = await serveRelay({ host: '127.0.0.1', port: 0 }, rules);
  onTestFinished(() => server.stop());
  const at = { relay: `127.0.0.1:${server.port}` };
  const [ann, bob] = [await visitor(at), await visitor(at)];
  await bob.reserve(signal);
  const link = await ann.dial(bob.id, signal);
  await expect.poll(() => bob.calls.length).toBe(1);
  let received = 0;
  bob.calls[0].listen({ data: (bytes) => (received += bytes.length), drained() {}, closed() {} });
  link.send([noise(6e6)]);
  await expect.poll(() => metered).toBeGreaterThan(100_000);
  // Without the pause, all of it would pass while these connections are made.
  for (let count = 0; count < 5; count++) await visitor(at);
  expect(metered).toBeLessThan(1.2e6);
  gate.resolve();
  await expect.poll(() => received).toBe(6e6);
});

test('past its daily allowance a node is cut off, is told why, and is not called safe', async () => {
  const { bob, accept } = await hiddenPair({ bytesPerDay: 1e6 });
  await accept();
  bob.write({ a: noise(3e6) });
  await bob.call('backup');
  expect(await bob.call('status')).toMatchObject({ protection: 'pending' });
  await expect.poll(async () => (await bob.call('peerList'))[0].problem).toMatch(/sent its 1 MB for today/);
});

test('peers meet at the relay again after it restarts, and leave it once a direct way opens', async () => {
  const { finder, ann, bob, accept } = await hiddenPair();
  await accept();
  await finder.stop();
  await expect.poll(() => bob.call('peerList')).toMatchObject([{ online: false }]);
  await finder.restart();
  await expect.poll(() => bob.call('peerList')).toMatchObject([{ online: true, relayed: true }]);
  await ann.set({ listen: '127.0.0.1:8001' });
  for (const machine of [ann, bob])
    await expect.poll(() => machine.call('peerList')).toMatchObject([{ online: true, relayed: false }]);
});

test('peers register again by themselves at a finder that has lost its store', async () => {
  const { finder, bob, accept } = await hiddenPair();
  await accept();
  await bob.call('finderList');
  await finder.stop();
  await expect.poll(() => bob.call('peerList')).toMatchObject([{ online: false }]);
  await finder.restart({ isErased: true });
  await expect.poll(() => bob.call('peerList')).toMatchObject([{ online: true, relayed: true }]);
});

test('a recovery does not wait for a call that has no way to arrive, and names the dead relay if it waits', async () => {
  const { grid, finder, bob, accept } = await hiddenPair();
  await accept();
  await grid.addHolders(bob, 1);
  await bob.set({ data_pieces: 2, redundant_pieces: 0 });
  bob.write({ a: noise(300_000) });
  await bob.call('backup');
  const kit = await bob.kit();
  await bob.destroy();
  await finder.stop();
  const failWith = async (options) => {
    const call = recordingCall();
    const advice = await grid
      .empty()
      .recover(kit, { filesOnly: true, ...options }, call)
      .then(({ nextSteps }) => nextSteps.join(), String);
    expect(advice).toContain(`The finder ${finder.url}, or its relay, does not answer`);
    return call.notices.filter((notice) => notice.startsWith('Waiting for ann'));
  };
  expect(await failWith({})).toEqual([]);
  expect((await failWith({ waitMs: 100 })).at(-1)).toContain(`The finder ${finder.url}, or its relay, does not answer`);
});

test('a poster whose address does not answer is reached through the relay', async () => {
  const { ann, bob, accept } = await hiddenPair({}, '127.0.0.1:8001');
  await ann.set({ announce: '127.0.0.1:8002' });
  await ann.call('finderList');
  expect(await accept()).toMatchObject({ state: 'accepted' });
  expect(await bob.call('peerList')).toMatchObject([{ online: true, relayed: true }]);
});
