import { expect, test } from 'vitest';
import { MiB } from '../../../src/base/bytes.js';
import { MINUTE, SECOND } from '../../../src/base/clock.js';
import { LIMITS } from '../../../src/base/limits.js';
import { encodeRecord } from '../../../src/base/records.js';
import { Unreachable } from '../../../src/peer/holder.js';
import { Channel } from '../../../src/peer/wire/channel.js';
import { FRAME, frame, numberFrame } from '../../../src/peer/wire/frames.js';
import { never, unthrottled } from '../../support/bare-peers.js';
import { linkPair } from '../../support/memory-network.js';
import { noise } from '../../support/scratch.js';
import { SteppedClock, turns } from '../../support/stepped-clock.js';

const message = (fields, type: number = FRAME.message) => frame(type, encodeRecord(fields));
const begin = (size, fields = { id: 1, op: 'put' }) => message({ ...fields, size }, FRAME.begin);
const header = (type, length) => [Buffer.concat([Buffer.of(type), numberFrame(0, length)[1]])];
const outcomeOf = (promise) => promise.catch((error) => error);

/** A channel, and the raw link of a peer that writes what it likes. */
function facingRawPeer({ trusted = true, handler = (): Promise<object> => new Promise(() => undefined) } = {}) {
  const [ours, peer] = linkPair();
  const clock = new SteppedClock();
  const heard = { bytes: 0 };
  peer.listen({ data: (bytes) => (heard.bytes += bytes.length), closed() {} });
  const channel = new Channel(ours, handler, clock, unthrottled(clock));
  if (trusted) channel.trust();
  /** Does `act` every `everyMs` until the channel closes, and returns the clock's time then. */
  const endure = async (everyMs, act) => {
    for (let step = 0; !channel.closed.aborted && step < 500; step++) {
      act(step);
      await clock.advance(everyMs);
    }
    return channel.closed.aborted ? clock.elapsed() : Infinity;
  };
  return { channel, peer, clock, heard, endure, link: ours };
}

test.each([
  ['garbage', [noise(100_000)]],
  ['a message that is not CBOR', frame(FRAME.message, noise(100))],
  ['a message nested without end', frame(FRAME.message, Buffer.alloc(LIMITS.messageBytes, 0x81))],
  ['the header of a 4 GiB message', header(FRAME.message, 2 ** 32 - 1)],
  ['the header of an oversize frame of an unknown type', header(99, LIMITS.messageBytes + 1)],
  ['the header of an oversize data frame', [...begin(MiB), ...header(FRAME.data, MiB)]],
  ['an oversize body', begin(LIMITS.bodyBytes + 1)],
  ['two bodies at once', [...begin(10), ...begin(10)]],
  ['data without a body', frame(FRAME.data, noise(10))],
  ['more data than its body has', [...begin(10), ...frame(FRAME.data, noise(11))]],
  ['a credit without a number', frame(FRAME.credit)],
  ['credit given up unasked', numberFrame(FRAME.release, 1)],
  ['an answer to nothing', message({ id: 77 })],
  ['a flood of requests', Array.from({ length: 9 }, (_, id) => message({ id, op: 'info' })).flat()],
])('%s ends the channel at once, and fails what waits on it', async (_, parts) => {
  const { channel, peer } = facingRawPeer();
  const asked = outcomeOf(channel.request('info', {}, never));
  peer.send(parts);
  expect(await asked).toBeInstanceOf(Unreachable);
  expect(channel.faulted).toBe(true);
});

test('frames and fields of a later version are skipped', async () => {
  const { channel, peer } = facingRawPeer();
  const asked = channel.request('info', {}, never);
  await turns();
  const bytes = Buffer.concat([...frame(99, noise(100)), ...message({ id: 1, value: 'fine', colour: 'blue' })]);
  for (const byte of bytes) peer.send([Buffer.of(byte)]);
  expect(await asked).toMatchObject({ value: 'fine' });
});

test.each([
  ['a body', begin(10)],
  ['many frames', Array(33).fill(frame(FRAME.ping)).flat()],
])('a stranger may not send %s', async (_, parts) => {
  const { channel, peer } = facingRawPeer({ trusted: false });
  peer.send(parts);
  await turns();
  expect(channel.faulted).toBe(true);
});

test('one byte a minute is silence', async () => {
  const { peer, endure } = facingRawPeer();
  peer.send(header(FRAME.message, 1000));
  expect(await endure(MINUTE, () => peer.send([Buffer.of(0)]))).toBe(MINUTE);
});

test.each([
  ['an answer', true],
  ['a request', false],
])('pings do not excuse %s that trickles', async (_, isAnswer) => {
  const { channel, peer, endure } = facingRawPeer();
  if (isAnswer) void outcomeOf(channel.request('get', {}, never));
  peer.send(begin(MiB, isAnswer ? ({ id: 1 } as never) : undefined));
  const trickle = () => peer.send([...frame(FRAME.ping), ...frame(FRAME.data, noise(100))]);
  expect(await endure(5 * SECOND, trickle)).toBe(70 * SECOND);
});

test('a peer that asks for a shard and never takes it is dropped', async () => {
  const { peer, endure } = facingRawPeer({ handler: async () => ({ body: [noise(MiB)] }) });
  peer.send(message({ id: 1, op: 'get' }));
  expect(await endure(5 * SECOND, () => peer.send(frame(FRAME.ping)))).toBe(70 * SECOND);
});

test('answering other requests does not excuse ignoring one', async () => {
  const { channel, peer, endure } = facingRawPeer();
  const ignored = outcomeOf(channel.request('put', {}, never));
  const answerAnother = (step) => {
    void outcomeOf(channel.request('info', {}, never));
    peer.send(message({ id: step + 2 }));
  };
  expect(await endure(5 * SECOND, answerAnother)).toBeLessThan(6 * MINUTE);
  expect(await ignored).toBeInstanceOf(Unreachable);
});

test('a slow receiver is sent only what it has asked for, and at most one window', async () => {
  const { channel, peer, heard } = facingRawPeer();
  const body = [Buffer.alloc(8 * MiB)];
  for (let count = 0; count < 8; count++) void outcomeOf(channel.request('put', { body }, never));
  peer.send(numberFrame(FRAME.credit, 100_000));
  await turns();
  expect(Math.floor(heard.bytes / 1000)).toBe(100);
  peer.send(numberFrame(FRAME.credit, 2 ** 32 - 1));
  await turns();
  expect(Math.floor((heard.bytes - 100_000) / 1000)).toBe(Math.floor(LIMITS.windowBytes / 1000));
});

test('a peer that does not read is dropped', async () => {
  const { channel, link } = facingRawPeer();
  link.unsentBytes = LIMITS.unsentBytes + 1;
  await expect(channel.request('info', {}, never)).rejects.toThrow(/does not read/);
});

test('a refusal cannot carry escape codes', async () => {
  const { channel, peer } = facingRawPeer();
  const asked = outcomeOf(channel.request('info', {}, never));
  peer.send(message({ id: 1, error: { code: 'full', message: 'a\x1b[2J\x9b\u202e\nb' } }));
  expect((await asked).message).toBe('a[2Jb');
});

test('an honest peer behind a link of 5 kB/s gets its shard, though that takes minutes', async () => {
  const [ours, theirs] = linkPair();
  const clock = new SteppedClock();
  let queued = Buffer.alloc(0);
  const slow = { ...ours, send: (parts) => (queued = Buffer.concat([queued, ...parts])) };
  const measure = async (_, { body }) => ({ value: body[0].length });
  const [sender] = [slow, theirs].map((link) => {
    const channel = new Channel(link, measure, clock, unthrottled(clock));
    channel.trust();
    return channel;
  });
  let outcome;
  void outcomeOf(sender.request('put', { body: [noise(2_000_000)] }, never)).then((value) => (outcome = value));
  while (!outcome) {
    ours.send([queued.subarray(0, 25_000)]);
    queued = queued.subarray(25_000);
    await clock.advance(5 * SECOND);
  }
  expect(outcome).toMatchObject({ value: 2_000_000 });
});

test('an idle session lasts, and a cancelled body leaves it usable', async () => {
  const clock = new SteppedClock();
  const [a, b] = linkPair().map((link) => new Channel(link, async (_, sent) => sent, clock, unthrottled(clock)));
  for (const channel of [a, b]) channel.trust();
  await clock.advance(10 * MINUTE);
  const giveUp = new AbortController();
  const cancelled = outcomeOf(a.request('echo', { body: [noise(16 * MiB)] }, giveUp.signal));
  await turns(1);
  giveUp.abort();
  expect(await cancelled).toMatchObject({ name: 'AbortError' });
  expect(await a.request('echo', { body: [noise(10)] }, never)).toMatchObject({ body: [noise(10)] });
});
