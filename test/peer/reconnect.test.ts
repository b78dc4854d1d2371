import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test, vi } from 'vitest';
import { HOUR, MINUTE } from '../../src/base/clock.js';
import { fixedListen } from '../../src/node/create-node.js';
import { formatAddress, parseAddress } from '../../src/peer/addresses.js';
import { startLibp2p } from '../../src/peer/libp2p/transport.js';
import { BarePeer, environment, never, newIdentity } from '../support/bare-peers.js';
import { memoryNetwork } from '../support/memory-network.js';
import { SteppedClock } from '../support/stepped-clock.js';

const names = vi.hoisted(() => new Map());
vi.mock('node:dns/promises', () => ({ lookup: async (host) => names.get(host) }));

/** A node whose dials are recorded, under a clock that the test moves. */
async function dialler(network = memoryNetwork()) {
  const [clock, dials] = [new SteppedClock(), []];
  const recording = async (listen, accept) => {
    const transport = await network(listen, accept);
    const dial = (address) => {
      const link = transport.dial(address);
      dials.push({ at: clock.elapsed(), link });
      return link;
    };
    return { ...transport, dial };
  };
  return { clock, dials, node: await new BarePeer(recording, '127.0.0.1:1', environment({ clock })).start() };
}

async function pair(network, address, dialledAs = address) {
  const [owner, holder] = [await new BarePeer(network).start(), await new BarePeer(network, address).start()];
  await holder.admit(owner);
  await owner.admit({ identity: holder.identity, address: dialledAs });
  return { owner, holder };
}

test('redials back off with jitter, up to the poll interval', async () => {
  const { node, clock, dials } = await dialler();
  await node.admit({ identity: await newIdentity(), address: '127.0.0.1:2' });
  await clock.advance(3 * HOUR);
  const gaps = dials.slice(1).map(({ at }, index) => at - dials[index].at);
  expect(gaps[0]).toBeLessThan(1000);
  expect(gaps[10]).toBeGreaterThan(10 * gaps[0]);
  const last = gaps.slice(-10);
  expect(Math.min(...last)).toBeGreaterThanOrEqual(5 * MINUTE);
  expect(Math.max(...last)).toBeLessThanOrEqual(10 * MINUTE);
  expect(new Set(last.map(Math.round)).size).toBeGreaterThan(5);
});

test('a peer that greets well and then sends garbage is redialled less and less', async () => {
  const network = memoryNetwork();
  const { node, clock, dials } = await dialler(network);
  const links = [];
  const spying = (listen, accept) => network(listen, (link) => (links.push(link), accept(link)));
  const liar = await new BarePeer(spying, '127.0.0.1:2').start();
  await liar.admit({ identity: node.identity }, { mode: 'passive' });
  await node.admit(liar);
  for (let round = 0; round < 4; round++) {
    await node.reach(liar);
    links.at(-1).send([Buffer.alloc(5, 0xff)]);
    await node.network.changes.until(() => node.stateOf(liar).presence === 'offline');
  }
  const before = dials.length;
  await clock.advance(MINUTE);
  expect(dials).toHaveLength(before);
  await clock.advance(2 * MINUTE);
  expect(dials.length).toBeGreaterThan(before);
});

test.each([
  ['we chose so', { mode: 'passive' }, {}],
  ['it asked for that', {}, { ourMode: 'passive' }],
])('a peer is never dialled if %s, and is used both ways when it calls', async (_, ours, theirs) => {
  const network = memoryNetwork();
  const { node, clock, dials } = await dialler(network);
  const other = await new BarePeer(network, '127.0.0.1:2').start();
  await node.admit({ identity: other.identity }, { ...ours, giveBytes: 111 });
  await other.admit(node, { ...theirs, giveBytes: 222 });
  expect(await (await other.reach(node)).info(never)).toMatchObject({ quotaBytes: 111 });
  expect(await (await node.reach(other)).info(never)).toMatchObject({ quotaBytes: 222 });
  await expect.poll(() => node.contracts.value.peers[0].addresses).toEqual([other.address]);
  await other.stop();
  node.network.call();
  await clock.advance(HOUR);
  expect(dials).toEqual([]);
});

test("a new address is learned from the peer's hello, and replaces the old one", async () => {
  const network = memoryNetwork();
  const [a, b] = [
    await new BarePeer(network, '127.0.0.1:1').start(),
    await new BarePeer(network, '127.0.0.1:2').start(),
  ];
  await a.admit(b);
  await b.admit(a);
  await expect.poll(() => a.contracts.value.peers[0].announced).toEqual(['127.0.0.1:2']);
  await b.stop();
  b.address = '[::1]:3';
  await b.start();
  await expect.poll(() => a.contracts.value.peers[0].addresses).toEqual(['[::1]:3']);
  await a.stop();
  a.address = undefined;
  await a.start();
  expect(await (await a.reach(b)).info(never)).toMatchObject({ usedBytes: 0 });
});

test('a host name is resolved at each dial, to IPv4 or IPv6, and outlasts what the peer announces', async () => {
  const first = parseAddress(await fixedListen('127.0.0.1:0'));
  const name = `friend.test:${first.port}`;
  names.set('friend.test', [{ address: '127.0.0.1', family: 4 }]);
  const { owner, holder } = await pair(startLibp2p, formatAddress(first), name);
  await owner.reach(holder);
  await holder.stop();
  await owner.network.changes.until(() => owner.stateOf(holder).problem === 'nothing listens there');

  holder.address = `[::1]:${first.port}`;
  await holder.start();
  names.set('friend.test', [...names.get('friend.test'), { address: '::1', family: 6 }]);
  await owner.reach(holder);
  await expect.poll(() => owner.contracts.value.peers[0].addresses).toEqual([name, holder.address]);
});

test('a node that cannot move to another address on its port stays where it was', async () => {
  const network = memoryNetwork();
  const { owner, holder } = await pair(network, '127.0.0.1:2');
  await network(parseAddress('[::1]:2'), undefined);
  await expect(holder.network.start(parseAddress('[::1]:2'))).rejects.toThrow(/in use/);
  await owner.network.dial([holder.address], { expect: holder.identity.fingerprint }, never);
  await holder.network.start(parseAddress(holder.address));
});

test('garbage and idle sockets on the port do not disturb a session', async () => {
  const { owner, holder } = await pair(startLibp2p, await fixedListen('127.0.0.1:0'));
  const store = await owner.reach(holder);
  const { host, port } = parseAddress(holder.address);
  const sockets = Array.from({ length: 20 }, () => connect(port, host).on('error', () => undefined));
  await Promise.all(sockets.map((socket) => once(socket, 'connect')));
  const noisy = sockets.slice(10).map((socket) => socket.resume().end(randomBytes(200_000)));
  await expect.poll(() => noisy.every(({ closed }) => closed)).toBe(true);
  expect(await store.info(never)).toMatchObject({ usedBytes: 0 });
  await owner.network.dial([holder.address], { expect: holder.identity.fingerprint }, never);
  for (const socket of sockets) socket.destroy();
});
