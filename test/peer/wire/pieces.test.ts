import { expect, test } from 'vitest';
import { HOUR } from '../../../src/base/clock.js';
import { LIMITS } from '../../../src/base/limits.js';
import { Fragments } from '../../../src/peer/wire/fragments.js';
import { BarePeer, never, newShard } from '../../support/bare-peers.js';
import { memoryNetwork } from '../../support/memory-network.js';

const SHARD_BYTES = 3e6;

/** An owner and a holder on a line that breaks each time that so many more bytes have crossed it. */
async function onBreakingLine(breakEveryBytes) {
  const line = { bytes: 0, breaks: 0 };
  const network = memoryNetwork();
  const broken = new Set();
  const breaking = (link) => ({
    ...link,
    send(parts) {
      if (broken.has(link)) return;
      link.send(parts);
      for (const { length } of parts) line.bytes += length;
      if (line.bytes < (line.breaks + 1) * breakEveryBytes) return;
      line.breaks++;
      broken.add(link);
      // What has been sent so far still arrives.
      link.close();
    },
  });
  const startTransport = async (listen, accept) => {
    const transport = await network(listen, (link) => accept(breaking(link)));
    return { ...transport, dial: async (to) => breaking(await transport.dial(to)) };
  };
  const owner = await new BarePeer(startTransport).start();
  const holder = await new BarePeer(startTransport, '127.0.0.1:7001').start();
  await owner.admit(holder);
  await holder.admit(owner);
  const untilDone = async (request) => {
    for (let attempt = 1; ; attempt++) {
      try {
        return await request(await owner.reach(holder));
      } catch (error) {
        if (attempt === 30) throw error;
      }
    }
  };
  return { line, untilDone };
}

test('a shard resumes where its connection broke, on its way to the holder and back', async () => {
  const { line, untilDone } = await onBreakingLine(SHARD_BYTES / 3);
  const { name, bytes } = await newShard(SHARD_BYTES);
  // Like an owner, it looks at the list first, since the line may have broken just before the last answer.
  await untilDone(
    async (holder) => (await holder.list({}, never)).live.length > 0 || holder.put(name, [bytes], false, never),
  );
  expect(line.breaks).toBeGreaterThanOrEqual(2);
  const sent = line.bytes;
  expect(sent).toBeLessThan(1.1 * SHARD_BYTES);

  expect(bytes.equals(await untilDone((holder) => holder.get(name, never)))).toBe(true);
  expect(line.breaks).toBeGreaterThanOrEqual(5);
  expect(line.bytes - sent).toBeLessThan(1.1 * SHARD_BYTES);
});

test('pieces that do not make the shard of that name are refused, and nothing is stored', async () => {
  const { untilDone } = await onBreakingLine(Infinity);
  const holder = await untilDone((reached) => reached);
  const { name, bytes } = await newShard(SHARD_BYTES);
  await expect(holder.put(name, [Buffer.from(bytes).fill(0, 1e6, 1e6 + 9)], false, never)).rejects.toMatchObject({
    code: 'invalid',
  });
  expect((await holder.list({}, never)).live).toEqual([]);
  await holder.put(name, [bytes], false, never);
  expect((await holder.list({}, never)).live).toEqual([name]);
});

test('a peer has only so many fragments, pushes out none of another, and keeps them for an hour', () => {
  let now = 0;
  const fragments = new Fragments({ elapsed: () => now });
  const fragment = { bytes: Buffer.alloc(2), filled: 1 };
  fragments.of('ann').keep('hers', fragment);
  for (let count = 0; count < 100; count++) fragments.of('bob').keep(`his ${count}`, fragment);
  fragments.dropStale();
  expect(fragments.of('bob').list()).toHaveLength(LIMITS.fragmentsOfPeer);
  expect(fragments.of('ann').list()).toEqual([{ name: 'hers', filled: 1 }]);
  now += HOUR + 1;
  fragments.dropStale();
  expect(fragments.of('ann').list()).toEqual([]);
});
