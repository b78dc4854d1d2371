import { expect, test } from 'vitest';
import { SECOND } from '../../src/base/clock.js';
import { parseBandwidth } from '../../src/config/bandwidth.js';
import { Channel } from '../../src/peer/wire/channel.js';
import { Throttle } from '../../src/peer/wire/throttle.js';
import { never, unthrottled } from '../support/bare-peers.js';
import { linkPair } from '../support/memory-network.js';
import { SteppedClock } from '../support/stepped-clock.js';

test('rates are bytes or bits a second', () => {
  const rates = ['2MB', '2 mb/s', '16Mbit', '16 Mbps', '1MiB', 'unlimited'].map((text) => parseBandwidth(text)(0));
  expect(rates).toEqual([2e6, 2e6, 2e6, 2e6, 2 ** 20, Infinity]);
});

test.each(['fast', '', '1kB', '-1MB', '25:00-03:00 1MB', '08:00-18:00', '1MB,'])('"%s" is refused', (text) => {
  expect(() => parseBandwidth(text)).toThrow(/not a|too slow/);
});

test('a rate follows the local time of day, across midnight too', () => {
  const rate = parseBandwidth('08:00-18:00 500kB, 23:30-06:00 unlimited, 5MB');
  const at = (time) => rate(new Date(`2026-03-02T${time}`).getTime());
  const rates = ['07:59', '08:00', '17:59', '18:00', '23:30', '05:59', '06:00'].map(at);
  expect(rates).toEqual([5e6, 5e5, 5e5, 5e6, Infinity, Infinity, 5e6]);
});

test.each(['up', 'down'])('the limit %s holds for three peers together, and follows a change', async (way) => {
  const clock = new SteppedClock();
  let rate = 200_000;
  const limited = { ...unthrottled(clock), [way]: new Throttle(clock, () => rate) };
  const moved = [0, 0, 0];
  for (const peer of moved.keys()) {
    const [ours, theirs] = linkPair();
    const { send } = way === 'up' ? ours : theirs;
    (way === 'up' ? ours : theirs).send = (parts) => {
      moved[peer] += Buffer.concat(parts).length;
      send(parts);
    };
    const body = [Buffer.alloc(500_000)];
    const channel = new Channel(ours, async () => ({}), clock, limited);
    channel.trust();
    new Channel(theirs, async (op) => (op === 'get' ? { body } : {}), clock, unthrottled(clock)).trust();
    const next = () =>
      void (way === 'up' ? channel.request('put', { body }, never) : channel.request('get', {}, never)).then(next);
    next();
  }
  for (rate of [200_000, 1_000_000]) {
    moved.fill(0);
    await clock.advance(20 * SECOND);
    for (const bytes of moved) expect(Math.abs(bytes / ((rate * 20) / 3) - 1)).toBeLessThan(0.1);
  }
});

test.each([
  ['makes up for a hitch', 200, 2],
  ['earns nothing in a pause', 60_000, 0],
])('a throttle %s', async (_, pauseMs, atOnce) => {
  const clock = new SteppedClock();
  const throttle = new Throttle(clock, () => 10_000);
  await throttle.pass(0, never);
  await clock.advance(pauseMs);
  let passed = 0;
  for (let count = 0; count < 20; count++) void throttle.pass(1000, never).then(() => passed++);
  await clock.advance(0);
  expect(passed).toBe(atOnce);
});

test('a new download limit holds from the next request, whatever credit the peer had', async () => {
  const clock = new SteppedClock();
  let rate = Infinity;
  const [ours, theirs] = linkPair();
  const channel = new Channel(ours, async () => ({}), clock, {
    ...unthrottled(clock),
    down: new Throttle(clock, () => rate),
  });
  channel.trust();
  new Channel(theirs, async () => ({ body: [Buffer.alloc(1_000_000)] }), clock, unthrottled(clock)).trust();
  await channel.request('get', {}, never);
  rate = 100_000;
  const arrival = channel.request('get', {}, never).then(clock.elapsed);
  await clock.advance(20 * SECOND);
  expect(Math.abs((await arrival) / (10 * SECOND) - 1)).toBeLessThan(0.1);
});
