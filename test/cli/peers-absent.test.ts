import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { parseAddress } from '../../src/peer/addresses.js';
import { User } from '../support/processes.js';
import { readyUser, runningUser } from '../support/ready-user.js';
import { bytesBelow, hashTree, noise, scratch, shardsBelow, writeTree } from '../support/scratch.js';

const someFiles = (seed, size = 300_000) => writeTree(scratch(), { 'note.txt': seed, 'data.bin': noise(size, seed) });

async function restored(user, source) {
  const to = scratch();
  await user.json('restore', '--to', to);
  return hashTree(join(to, source));
}

test('a node that cannot be dialled backs up and holds; backup, restore and recover wait for its call', async () => {
  const [server, laptop] = await Promise.all([runningUser('server'), readyUser('laptop', 'none')]);
  expect(await laptop.join(server)).toMatchObject({ passive: true });
  const [ours, theirs, to] = [someFiles('server'), someFiles('laptop'), scratch()];
  const callsWhenAwaited = async (user, ...args) => {
    const { output, done } = user.spawn(args);
    await expect.poll(() => output.stderr).toMatch(/Waiting for laptop/);
    await laptop.start();
    expect(await done).toMatchObject({ code: 0 });
    await laptop.kill();
  };

  expect(await laptop.json('backup', theirs)).toMatchObject({ protection: 'protected' });
  expect(await restored(laptop, theirs)).toEqual(hashTree(theirs));
  await callsWhenAwaited(server, 'backup', ours, '--wait');
  await callsWhenAwaited(server, 'restore', '--to', join(to, 'restored'));
  expect(hashTree(join(to, 'restored', ours))).toEqual(hashTree(ours));

  await server.json('kit', '--out', join(to, 'kit'));
  await server.destroy();
  await callsWhenAwaited(new User('heir'), 'recover', '--kit', join(to, 'kit'), '--to', join(to, 'recovered'));
  expect(hashTree(join(to, 'recovered', ours))).toEqual(hashTree(ours));
});

test('a backup becomes protected by itself through holders that are never online together', async () => {
  const [owner, ...holders] = await Promise.all([runningUser('owner'), readyUser('a'), readyUser('b', 'none')]);
  await Promise.all(holders.map((holder) => holder.join(owner)));
  const source = someFiles('never together');
  const { code, stdout } = await owner.run('backup', source, '--json');
  expect([code, JSON.parse(stdout).protection]).toEqual([3, 'pending']);
  await owner.kill();
  await owner.start();

  await holders[0].start();
  await expect.poll(() => owner.json('status')).toMatchObject({ protection: 'degraded', canLose: 0 });
  await holders[0].destroy();
  await holders[1].start();
  await expect.poll(() => owner.json('status')).toMatchObject({ protection: 'protected', outbox: { shards: 0 } });
  expect(await restored(owner, source)).toEqual(hashTree(source));
});

/** A way to `address` that passes only the first `bytes` toward it, until `open`. */
async function narrowWay(address, bytes) {
  const { host, port } = parseAddress(address);
  const way = { address: '', blocked: false, open: () => (bytes = Infinity) };
  const server = createServer((near) => {
    const far = connect(port, host);
    for (const socket of [near, far])
      socket.on('error', () => undefined).on('close', () => [near, far].map((each) => each.destroy()));
    far.pipe(near);
    near.on('data', (piece) => ((bytes -= piece.length) > 0 ? far.write(piece) : (way.blocked = true)));
  });
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  way.address = `127.0.0.1:${(server.address() as { port }).port}`;
  return way;
}

test('a holder killed in mid-shard keeps none of it, is not counted, and gets it when it is back', async () => {
  const [holder, owner] = await Promise.all([runningUser('holder'), readyUser('owner', 'none')]);
  const way = await narrowWay(holder.address, 1_000_000);
  await owner.join(holder);
  await owner.json('peer', 'edit', 'holder', '--address', way.address);
  const source = someFiles('killed', 3_000_000);
  const { done } = owner.spawn(['backup', source, '--json']);
  await expect.poll(() => way.blocked).toBe(true);
  await holder.kill();
  const { code, stdout } = await done;
  expect([code, JSON.parse(stdout).protection]).toEqual([3, 'pending']);
  expect(bytesBelow(holder.held)).toBeLessThan(100_000);

  way.open();
  await holder.start();
  expect(await owner.json('backup', source)).toMatchObject({ protection: 'protected', unchanged: true });
  expect(shardsBelow(holder.held)).toHaveLength(3);
  expect(await holder.json('peer', 'list')).toMatchObject([{ heldBytes: bytesBelow(holder.held) }]);
  expect(await restored(owner, source)).toEqual(hashTree(source));
});
