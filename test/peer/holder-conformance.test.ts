import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { DAY, systemClock } from '../../src/base/clock.js';
import { systemDisk } from '../../src/base/disk.js';
import { verifyLeaf } from '../../src/crypto/merkle.js';
import { parseHeader } from '../../src/erasure/shard.js';
import { fixedListen } from '../../src/node/create-node.js';
import { Unreachable } from '../../src/peer/holder.js';
import { startLibp2p } from '../../src/peer/libp2p/transport.js';
import { FolderHolder, prepareFolder } from '../../src/peer/store/folder-holder.js';
import { BarePeer, environment, never, newRoot, newShard } from '../support/bare-peers.js';
import { bytesBelow, filesBelow, scratch, shardsBelow } from '../support/scratch.js';

const DELAY_MS = 14 * DAY;

async function remotePeer(env, { quotaBytes, floorBytes }) {
  const server = new BarePeer(startLibp2p, await fixedListen('127.0.0.1:0'), env);
  server.floorBytes = floorBytes;
  const [owner] = [await new BarePeer(startLibp2p).start(), await server.start()];
  await server.admit(owner, { giveBytes: quotaBytes, deleteDelayMs: DELAY_MS });
  await owner.admit(server);
  const leave = async () => {
    await server.stop();
    await owner.network.changes.until(() => !owner.stateOf(server).holder);
  };
  const comeBack = () => server.start().then(() => owner.reach(server));
  return { folder: server.folder, holder: await owner.reach(server), leave, comeBack };
}

async function folderOnDisk(env, { quotaBytes, floorBytes }) {
  const [path, owner] = [join(scratch(), 'usb'), 'a'.repeat(40) as never];
  const id = await prepareFolder(path, owner, env);
  const terms = () => ({ quotaBytes, floorBytes, deleteDelayMs: DELAY_MS });
  const open = () => new FolderHolder({ id, path, owner }, terms, env, () => undefined).holder;
  const leave = () => {
    fs.renameSync(path, `${path}.away`);
    fs.mkdirSync(path);
  };
  const comeBack = () => {
    fs.rmdirSync(path); // Fails if anything was written to the mount point.
    fs.renameSync(`${path}.away`, path);
    return open();
  };
  return { folder: path, holder: open(), leave, comeBack };
}

describe.each([
  ['a peer over libp2p', remotePeer],
  ['a folder', folderOnDisk],
])('%s', (_, make) => {
  async function subject({ quotaBytes = 1e8, floorBytes = 0, diskBytes = 1e12 } = {}) {
    let skippedMs = 0;
    const disk = { ...systemDisk, freeBytes: async (path) => diskBytes - bytesBelow(path) };
    const clock = { ...systemClock, now: () => Date.now() + skippedMs };
    const made = await make(environment({ clock, disk }), { quotaBytes, floorBytes });
    const it = {
      ...made,
      disk,
      skip: (ms) => (skippedMs += ms),
      put: ({ name, bytes }, replacement = false) => it.holder.put(name, [bytes], replacement, never),
      get: ({ name }) => it.holder.get(name, never).then((bytes) => bytes && Buffer.from(bytes)),
      putRoot: ({ bytes }, before = undefined) => it.holder.putRoot(bytes, before?.id, never),
      delete: ({ name }, root) => it.holder.delete([name], root.id, never),
      list: (query = {}) => it.holder.list(query, never),
      info: () => it.holder.info(never),
      async restart() {
        await it.leave();
        it.holder = await it.comeBack();
      },
      /** Puts shards until one is refused. */
      async fill(size, replacement = false) {
        for (const taken = []; ;) {
          const shard = await newShard(size);
          const refusal = await it.put(shard, replacement).then(
            () => void taken.push(shard),
            (error) => error,
          );
          if (!refusal) continue;
          expect(refusal).toMatchObject({ code: 'full' });
          return taken;
        }
      },
    };
    return it;
  }

  test('gives back, lists and proves what it took, once however often it is sent', async () => {
    const it = await subject();
    const [shard, absent] = [await newShard(5_000_000), await newShard()];
    await it.holder.put(shard.name, [shard.bytes.subarray(0, 7), shard.bytes.subarray(7)], false, never);
    expect(await it.put(shard)).toMatchObject({ usedBytes: shard.bytes.length, deleteDelayMs: DELAY_MS });
    await it.restart();
    expect((await it.get(shard)).equals(shard.bytes)).toBe(true);
    expect(await it.get(absent)).toBeUndefined();
    const header = parseHeader(shard.bytes);
    expect(await it.holder.headers([shard.name, absent.name], never)).toEqual([header.bytes, null]);
    const challenges = [shard, absent].map(({ name }) => ({ name, leaves: [77] }));
    const [proof, none] = await it.holder.prove(challenges, never);
    expect([verifyLeaf(header.root, 5_000_000, 77, proof.leaves[0]), none]).toEqual([true, null]);

    const { live, digest } = await it.list();
    expect(live).toEqual([shard.name]);
    expect(await it.list({ unless: digest })).toMatchObject({ digest, live: [] });
    fs.rmSync(shardsBelow(it.folder)[0]);
    expect((await it.list({ unless: digest })).digest).not.toBe(digest);
  });

  test('refuses a shard that is damaged, cut short or under another name', async () => {
    const it = await subject();
    const [{ name, bytes }, other] = [await newShard(), await newShard()];
    const flipped = Buffer.from(bytes);
    flipped[500] ^= 1;
    for (const wrong of [flipped, bytes.subarray(0, -8), other.bytes, Buffer.alloc(0)]) {
      await expect(it.put({ name, bytes: wrong })).rejects.toMatchObject({ code: 'invalid' });
    }
    await expect(it.put({ name: '../escape', bytes })).rejects.toMatchObject({ code: 'invalid' });
    expect(await it.info()).toMatchObject({ usedBytes: 0 });
  });

  test('holds the quota to the byte under concurrent uploads, and after a crash in mid-write', async () => {
    const it = await subject({ quotaBytes: 1_000_000 });
    const shards = await Promise.all(Array.from({ length: 30 }, () => newShard(50_000)));
    const [{ roomBytes }, size] = [await it.info(), shards[0].bytes.length];
    const outcomes = await Promise.allSettled(shards.map((shard) => it.put(shard)));
    const taken = shards.filter((_, at) => outcomes[at].status === 'fulfilled');
    expect(taken).toHaveLength(Math.floor(roomBytes / size));
    const info = await it.info();
    expect(info).toMatchObject({ usedBytes: taken.length * size, roomBytes: roomBytes % size });

    const torn = join(dirname(shardsBelow(it.folder)[0]), '.writing-0000-torn');
    fs.writeFileSync(torn, Buffer.alloc(30_000));
    await it.restart();
    expect(await it.info()).toEqual(info);
    expect(fs.existsSync(torn)).toBe(false);
    expect((await it.list()).live).toEqual(taken.map(({ name }) => name).sort());
    expect(await it.put(taken[0])).toEqual(info);
  });

  test('when full, still takes roots and what a prune writes, within the quota', async () => {
    const it = await subject({ quotaBytes: 500_000 });
    const [first] = await it.fill(9000);
    expect(await it.fill(9000, true)).not.toHaveLength(0);
    const roots = Array.from({ length: 10 }, (_, seq) => newRoot(seq, 5000));
    for (const root of roots) await it.putRoot(root, roots[root.seq - 1]);
    await it.delete(first, roots.at(-1));
    expect(await it.get(first)).toEqual(first.bytes);
    expect((await it.info()).usedBytes).toBeLessThanOrEqual(500_000);
  });

  test('keeps its floor of free disk, whatever the quota', async () => {
    const it = await subject({ floorBytes: 400_000, diskBytes: 1_000_000 });
    await it.fill(50_000);
    await it.fill(50_000, true);
    expect(shardsBelow(it.folder)).toHaveLength(11);
  });

  test('takes a disk that fills up for being full, and counts nothing that it did not write', async () => {
    const it = await subject();
    const shard = await newShard();
    it.disk.write = () => Promise.reject(Object.assign(new Error(), { code: 'ENOSPC' }));
    await expect(it.put(shard)).rejects.toMatchObject({ code: 'full' });
    expect(await it.info()).toMatchObject({ usedBytes: 0 });
  });

  test('keeps a deleted shard, and counts it, until the delay is over; undelete saves it', async () => {
    const it = await subject();
    const [doomed, saved, root] = [await newShard(), await newShard(), newRoot(1)];
    await it.putRoot(root);
    for (const shard of [doomed, saved]) await it.put(shard).then(() => it.delete(shard, root));
    const { usedBytes } = await it.info();
    it.skip(DELAY_MS - DAY);
    await it.delete(doomed, root);
    await it.restart();
    expect(await it.list()).toMatchObject({ live: [], deleted: [doomed.name, saved.name].sort() });
    expect(await it.get(doomed)).toEqual(doomed.bytes);
    expect(usedBytes).toBe(2 * doomed.bytes.length + root.bytes.length);

    await it.holder.undelete([saved.name], never);
    it.skip(1000 * DAY);
    expect(await it.info()).toMatchObject({ usedBytes: usedBytes - doomed.bytes.length });
    expect(await it.list()).toMatchObject({ live: [saved.name], deleted: [] });
    expect([await it.get(doomed), await it.get(saved)]).toEqual([undefined, saved.bytes]);
  });

  test('has one writer: a root must be newer and name the last, and only its writer deletes', async () => {
    const it = await subject();
    const [first, second, shard] = [newRoot(5), newRoot(6), await newShard()];
    await it.put(shard);
    await it.putRoot(first);
    await it.putRoot(second, first);
    await it.putRoot(second, first);
    await it.restart();
    const stale = { code: 'stale' };
    await expect(it.putRoot(newRoot(6), second)).rejects.toMatchObject(stale);
    await expect(it.putRoot(newRoot(7), first)).rejects.toMatchObject(stale);
    await expect(it.putRoot(newRoot(7))).rejects.toMatchObject(stale);
    await expect(it.delete(shard, first)).rejects.toMatchObject(stale);
    await expect(it.putRoot(newRoot(2 ** 52), second)).rejects.toMatchObject({ code: 'invalid' });
    expect(await it.holder.listRoots(9, never)).toMatchObject([{ id: second.id }, { id: first.id }]);
    expect(Buffer.from(await it.holder.getRoot(first.id, never))).toEqual(first.bytes);

    const race = await Promise.allSettled([newRoot(7), newRoot(8)].map((root) => it.putRoot(root, second)));
    expect(race.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    it.skip(DELAY_MS + DAY);
    await it.info();
    expect(await it.holder.listRoots(9, never)).toHaveLength(1);
  });

  test('when it is gone it is unreachable, never empty', async () => {
    const it = await subject();
    const [shard, other] = [await newShard(), await newShard()];
    await it.put(shard);
    await it.leave();
    const requests = [it.info(), it.list(), it.get(shard), it.put(other), it.putRoot(newRoot(1))];
    for (const outcome of await Promise.allSettled([...requests, it.holder.listRoots(1, never)])) {
      expect(outcome).toEqual({ status: 'rejected', reason: expect.any(Unreachable) });
    }
    it.holder = await it.comeBack();
    expect((await it.list()).live).toEqual([shard.name]);
  });
});

test('two copies of a node that share a folder cannot both write', async () => {
  const { holder, folder, leave, comeBack } = await folderOnDisk(environment(), { quotaBytes: 1e6, floorBytes: 0 });
  const [first, shard] = [newRoot(1), await newShard()];
  await holder.put(shard.name, [shard.bytes], false, never);
  await holder.putRoot(first.bytes, undefined, never);
  leave();
  await comeBack().putRoot(newRoot(2).bytes, first.id, never);
  const before = filesBelow(folder);
  await expect(holder.delete([shard.name], first.id, never)).rejects.toMatchObject({ code: 'stale' });
  await expect(holder.putRoot(newRoot(2).bytes, first.id, never)).rejects.toMatchObject({ code: 'stale' });
  expect(filesBelow(folder)).toEqual(before);
});
