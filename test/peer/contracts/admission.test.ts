import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { SECOND } from '../../../src/base/clock.js';
import { systemDisk } from '../../../src/base/disk.js';
import { LIMITS } from '../../../src/base/limits.js';
import { VERSION } from '../../../src/base/version.js';
import { parseAddress } from '../../../src/peer/addresses.js';
import { Channel } from '../../../src/peer/wire/channel.js';
import { signHello } from '../../../src/peer/wire/hello.js';
import { remoteHolder } from '../../../src/peer/wire/holder-requests.js';
import { BarePeer, environment, never, newIdentity, newRoot, newShard, unthrottled } from '../../support/bare-peers.js';
import { memoryNetwork } from '../../support/memory-network.js';
import { bytesBelow, shardsBelow } from '../../support/scratch.js';
import { SteppedClock, turns } from '../../support/stepped-clock.js';

const ADDRESS = '127.0.0.1:7000';

/** A holder with one friend, and a machine that calls it and speaks the protocol by hand. */
async function holderAndCaller(env = {}) {
  const [network, clock] = [memoryNetwork(), new SteppedClock()];
  const holder = await new BarePeer(network, ADDRESS, environment({ clock, ...env })).start();
  const friend = await newIdentity();
  await holder.admit({ identity: friend });
  const machine = await network(undefined, undefined);
  const call = async (from = machine) => {
    const link = await from.dial(parseAddress(ADDRESS));
    const channel = new Channel(link, () => Promise.resolve({}), clock, unthrottled(clock));
    channel.trust();
    const ask = async (op, value = {}) => (await channel.request(op, { value }, never)).value as never;
    const greet = (): Promise<{ nonce }> => ask('greet', { nonce: randomBytes(16), version: 'test' });
    const facts = { name: 'caller', addresses: [], guest: false, peer: holder.identity.fingerprint };
    const sign = async (identity, { role = 'dialler', over = link, nonce = undefined } = {}) => {
      const greeting = await greet();
      return signHello(identity, role as never, over, nonce ?? greeting.nonce, facts);
    };
    return { link, channel, ask, greet, sign, store: remoteHolder(channel) };
  };
  const callAs = async (identity) => {
    const caller = await call();
    await caller.ask('hello', await caller.sign(identity));
    return caller;
  };
  return { network, clock, holder, friend, call, callAs };
}

test('without a contract a caller learns the version, and can store, fetch and list nothing', async () => {
  const { holder, friend, call, callAs } = await holderAndCaller();
  const [{ name, bytes }, other] = [await newShard(), await newShard()];
  await (await callAs(friend)).store.put(name, [bytes], false, never);
  expect(await (await call()).greet()).toMatchObject({ version: VERSION });
  for (const caller of [await call(), await callAs(await newIdentity())]) {
    for (const op of 'info put get headers list prove delete undelete putRoot getRoot listRoots'.split(' ')) {
      await expect(caller.ask(op, { name, names: [name], count: 1 })).rejects.toMatchObject({ code: 'no-contract' });
    }
    const put = caller.store.put(other.name, [other.bytes], false, never).catch((error) => error);
    await turns();
    caller.channel.close('No credit came.');
    expect((await put).message).toBe('No credit came.');
  }
  expect(bytesBelow(holder.folder)).toBe(bytes.length);
});

test("one peer cannot reach another's shards or roots", async () => {
  const { holder, friend, callAs } = await holderAndCaller();
  const snoop = await newIdentity();
  await holder.admit({ identity: snoop });
  const [ours, theirs] = [(await callAs(friend)).store, (await callAs(snoop)).store];
  const [{ name, bytes }, root, theirRoot] = [await newShard(), newRoot(1), newRoot(9)];
  await ours.put(name, [bytes], false, never);
  await ours.putRoot(root.bytes, undefined, never);

  expect(await theirs.get(name, never)).toBeUndefined();
  expect(await theirs.getRoot(root.id, never)).toBeUndefined();
  expect(await theirs.headers([name], never)).toEqual([null]);
  expect(await theirs.list({}, never)).toMatchObject({ live: [] });
  await expect(theirs.get(`../${friend.fingerprint}/${name}` as never, never)).rejects.toMatchObject({
    code: 'invalid',
  });
  await theirs.putRoot(theirRoot.bytes, undefined, never);
  await theirs.delete([name], theirRoot.id, never);
  expect(await ours.list({}, never)).toMatchObject({ live: [name] });
  expect(await ours.listRoots(9, never)).toMatchObject([{ id: root.id }]);
});

test('two owners are not both given the last free bytes of the disk', async () => {
  const disk = { ...systemDisk };
  const { holder, friend, callAs } = await holderAndCaller({ disk });
  const second = await newIdentity();
  await holder.admit({ identity: second });
  const stores = [(await callAs(friend)).store, (await callAs(second)).store];
  for (const store of stores) await store.info(never);
  disk.freeBytes = async () => 150_000 - 100_000 * shardsBelow(holder.folder).length;
  const { name, bytes } = await newShard(100_000);
  await Promise.allSettled(stores.map((store) => store.put(name, [bytes], false, never)));
  expect(shardsBelow(holder.folder)).toHaveLength(1);
});

test('a session ends with its contract', async () => {
  const { holder, friend, callAs } = await holderAndCaller();
  const { store } = await callAs(friend);
  await store.info(never);
  await holder.contracts.update((draft) => void (draft.peers = []));
  await expect(store.info(never)).rejects.toThrow(/connection ended/);
});

test('a replayed hello is refused, even from the same machine', async () => {
  const { friend, call } = await holderAndCaller();
  const [first, second] = [await call(), await call()];
  const hello = await first.sign(friend);
  await first.ask('hello', hello);
  await second.greet();
  await expect(second.ask('hello', hello)).rejects.toThrow(/another connection/);
  await expect(second.store.info(never)).rejects.toMatchObject({ code: 'no-contract' });
});

test('a relayed hello is refused, though its nonce is right', async () => {
  const { friend, call } = await holderAndCaller();
  const middle = await call();
  const friendToMiddle = { localId: 'the friend', remoteId: middle.link.localId };
  const hello = await middle.sign(friend, { over: friendToMiddle });
  await expect(middle.ask('hello', hello)).rejects.toThrow(/another connection/);
});

test("a hello in the other role, or with someone else's key, is refused", async () => {
  const { friend, call } = await holderAndCaller();
  const caller = await call();
  await expect(caller.ask('hello', await caller.sign(friend, { role: 'listener' }))).rejects.toThrow(/another conn/);
  const forged = { ...(await caller.sign(await newIdentity())), publicKey: friend.publicKey };
  await expect(caller.ask('hello', forged)).rejects.toThrow(/no good signature/);
});

test('a dialler refuses another node at the address of its peer', async () => {
  const { network, holder, friend } = await holderAndCaller();
  const owner = await new BarePeer(network).start();
  await holder.admit(owner);
  const dialling = owner.network.dial([ADDRESS], { expect: friend.fingerprint }, never);
  await expect(dialling).rejects.toThrow(/Another node answers/);
});

test("strangers' requests are limited by host, and the allowance comes back", async () => {
  const { network, clock, call } = await holderAndCaller();
  for (let count = 0; count < LIMITS.strangerRequestBurst; count++) await (await call()).greet();
  await expect((await call()).greet()).rejects.toMatchObject({ code: 'busy' });
  await (await call(await network(undefined, undefined))).greet();
  await clock.advance(SECOND);
  await (await call()).greet();
});

test('idle strangers are bounded in number and time, and do not keep a peer out', async () => {
  const { network, clock, friend, call, callAs } = await holderAndCaller();
  const idle = [];
  const open = () => turns().then(() => idle.filter(({ channel }) => !channel.closed.aborted).length);
  for (let count = 0; count < 50; count++) idle.push(await call());
  expect(await open()).toBe(LIMITS.strangersOfHost);
  for (let count = 0; count < 200; count++) idle.push(await call(await network(undefined, undefined)));
  expect(await open()).toBe(LIMITS.strangers);
  const { store } = await callAs(friend);
  await clock.advance(LIMITS.handshakeMs);
  expect(await open()).toBe(0);
  expect(await store.info(never)).toMatchObject({ quotaBytes: 1e9 });
});

test("a peer's sessions are bounded, and all end when one breaks the rules", async () => {
  const { friend, callAs } = await holderAndCaller();
  const callers = [];
  const open = () => turns().then(() => callers.filter(({ channel }) => !channel.closed.aborted).length);
  for (let count = 0; count < 6; count++) callers.push(await callAs(friend));
  expect(await open()).toBe(LIMITS.sessionsOfPeer);
  callers.at(-1).link.send([Buffer.alloc(5, 0xff)]);
  expect(await open()).toBe(0);
});
