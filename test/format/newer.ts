import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { base32nopad } from '@scure/base';
import { decode } from 'cborg';
import { Level } from 'level';
import { expect, test } from 'vitest';
import { parseRecord } from '../../src/backup/format/catalog-records.js';
import { encodeRef } from '../../src/backup/format/content.js';
import { Entry } from '../../src/backup/format/entry.js';
import { PackingSink } from '../../src/backup/repository/chunk-sink.js';
import { commit } from '../../src/backup/repository/commit.js';
import { fromHex, toHex } from '../../src/base/bytes.js';
import { encodeRecord } from '../../src/base/records.js';
import { inlineWorkers } from '../../src/base/workers.js';
import { mac, packIdOf, taggedHash } from '../../src/crypto/hashes.js';
import { FinderStore } from '../../src/finder/service/store.js';
import { Alerter } from '../../src/jobs/alerter.js';
import { formatKitBlock, parseKitBlock } from '../../src/node/kit-text.js';
import { unwrapRoot, wrapRoot } from '../../src/peer/holder.js';
import { Channel } from '../../src/peer/wire/channel.js';
import { FRAME, frame } from '../../src/peer/wire/frames.js';
import { dialSession } from '../../src/peer/wire/session.js';
import { never, unthrottled } from '../support/bare-peers.js';
import { gridOf } from '../support/grid.js';
import { linkPair } from '../support/memory-network.js';
import { filesBelow, hashTree, noise, shardsBelow, writeTree } from '../support/scratch.js';
import { frozenJson, frozenText, plugIn, thaw } from './frozen.js';
import { ENTRY } from './vectors.js';

const UPGRADE = /(format version 2, and this dibs reads up to 1|comes from a newer dibs)\. Upgrade dibs\./;
const PUT = { signal: never };

const readJson = (path) => JSON.parse(fs.readFileSync(path, 'utf8'));
const changeJson = (path, fields) => fs.writeFileSync(path, JSON.stringify({ ...readJson(path), ...fields }));
const newer = (record) => encodeRecord({ ...decode(record), v: 2 });
const checked = (tag, record) => Buffer.concat([record, taggedHash(tag, record).subarray(0, 4)]);

async function backedUp(count = 1) {
  const { grid, owner, holders } = await gridOf(count);
  owner.write({ file: 'text' });
  await owner.call('backup');
  return { grid, owner, holders, holder: holders[0] };
}

/** Has the owner's next packs of that kind say that they are of format 2. */
function writeNewerPacks({ env, node: { identity } }, kind) {
  env.workers = {
    async run(task, input) {
      const output = await inlineWorkers.run(task, input);
      if (task.name !== 'sealPack' || input.kind !== kind) return output;
      const sealed = await identity.seal((await identity.open(output.sealed, 'It')).fill(2, 4, 5));
      return { id: packIdOf(sealed), sealed };
    },
  };
}

test.for(['node', 'contracts', 'writer'])('a newer %s file stops the node, and no file changes', async (file) => {
  const { owner } = thaw();
  changeJson(owner.paths[file], { v: 2 });
  const before = hashTree(owner.paths.top);
  await expect(owner.start()).rejects.toThrow(UPGRADE);
  expect(hashTree(owner.paths.top)).toMatchObject(before);
});

test('a newer job history or record of alerts stops nothing, and is not overwritten', async () => {
  const { owner } = await backedUp();
  const history = filesBelow(owner.paths.jobs).find((path) => path.endsWith('history.json'));
  await owner.stop();
  const warnings = [];
  owner.env.log.warn = ({ err }) => warnings.push(err.message);
  for (const path of [history, owner.paths.alerts]) fs.writeFileSync(path, '{"v":2}');
  (await owner.start()).write({ more: 'text' });
  expect(await owner.call('backup')).toMatchObject({ protection: 'protected' });
  const alerter = await Alerter.open(owner.paths.alerts, 'owner', owner.env);
  await alerter.record.update(({ since }) => void (since.something = 1));
  expect([history, owner.paths.alerts].map(readJson)).toEqual([{ v: 2 }, { v: 2 }]);
  expect(warnings).toEqual(Array(2).fill(expect.stringMatching(UPGRADE)));
});

test("a newer folder holder or finder's store is refused", async () => {
  const { grid, owner, usb } = thaw();
  changeJson(join(usb, frozenJson('samples.json').owner.fingerprint, 'holder.json'), { v: 2 });
  const before = hashTree(usb);
  await expect(plugIn(grid.empty()).recover(frozenText('kit.txt'))).rejects.toThrow(UPGRADE);
  await expect((await owner.start()).call('peerAdd', { folder: usb })).rejects.toThrow(UPGRADE);
  expect(hashTree(usb)).toEqual(before);

  const level = new Level(join(grid.folder, 'finder'));
  await level.put('version', '2').then(() => level.close());
  await expect(FinderStore.open(level.location)).rejects.toThrow(UPGRADE);
});

test('a newer root at one holder stops both recovery and the old writer', async () => {
  const { grid, owner, holders } = await backedUp(2);
  const {
    identity,
    grid: { publisher },
  } = owner.node;
  const { seq, id, sealed } = unwrapRoot(publisher.currentBytes);
  const ref = { seq: seq + 1, id: toHex(noise(16)) };
  const root = encodeRecord({ ...decode(await identity.open(sealed, 'It')), ...ref, v: 2 });
  await holders[0].node.held.storeOf(identity.fingerprint).putRoot(wrapRoot(ref, await identity.seal(root)), id);
  const held = () => holders.map(({ paths }) => hashTree(paths.held));
  const before = held();
  await expect(grid.empty().recover(await owner.kit())).rejects.toThrow(UPGRADE);
  owner.write({ more: 'text' });
  for (const method of ['backup', 'prune', 'repair'])
    await expect(owner.call(method)).rejects.toThrow(/on a machine with a newer dibs.*has stopped writing/);
  await expect(owner.call('resume', { takeOver: true })).rejects.toThrow(UPGRADE);
  expect(held()).toEqual(before);
});

test('a newer shard is not taken, and one that is there outlasts scrubbing, repair, pruning and the outbox', async () => {
  const { owner, holder } = await backedUp();
  const [path] = shardsBelow(holder.paths.held);
  const old = fs.readFileSync(path);
  const record = newer(old.subarray(6, 6 + old.readUInt16BE(4)));
  const header = Buffer.concat([old.subarray(0, 6), record, mac(owner.node.repository.keys.shard, record)]);
  const shard = Buffer.concat([header, old.subarray(header.length)]);
  const name = `${toHex(taggedHash('layout', header).subarray(0, 16))}.0`;
  const store = holder.node.held.storeOf(owner.node.identity.fingerprint);
  await expect(store.put(name, [shard], false)).rejects.toThrow(UPGRADE);

  await owner.stop();
  const folders = [join(dirname(path), '..', name.slice(0, 2)), owner.paths.outbox];
  for (const folder of folders) writeTree(folder, { [name]: shard });
  await owner.start();
  for (const method of ['repair', 'prune', 'audit']) await owner.call(method);
  expect([await store.scrub('', never), (await store.list({})).live.includes(name)]).toEqual([[], true]);
  for (const folder of folders) expect(fs.readFileSync(join(folder, name))).toEqual(shard);
});

test('a newer pack of data costs only its own files, and its shards stay', async () => {
  const { owner, holder } = await backedUp();
  writeNewerPacks(owner, 'data');
  owner.write({ later: 'later' });
  await owner.call('backup');
  const shards = shardsBelow(holder.paths.held);
  expect(await owner.restore()).toMatchObject({ restored: 1, failed: [{ reason: expect.stringMatching(UPGRADE) }] });
  expect(await owner.call('verify', { level: 'data' })).toMatchObject({
    ok: false,
    badShards: 0,
    failedPacks: [{ reason: expect.stringMatching(UPGRADE) }],
  });
  for (const method of ['repair', 'prune']) await owner.call(method);
  expect(shardsBelow(holder.paths.held)).toEqual(shards);
});

test.for(['catalog', 'data'])('accepting a loss never gives up a newer %s pack', async (kind) => {
  const { owner, holder } = await backedUp();
  writeNewerPacks(owner, kind);
  owner.write({ later: 'later' });
  await owner.call('backup');
  const { head, inventory } = owner.node.grid;
  const [{ id }] = inventory.map.ofPack(head.catalog.at(-1));
  await owner.stop();
  if (kind === 'data') fs.rmSync(shardsBelow(holder.paths.held).find((path) => path.includes(id)));
  fs.rmSync(owner.paths.database, { recursive: true });
  const before = hashTree(holder.paths.held);
  await expect((await owner.start()).call('repair', { acceptLoss: true })).rejects.toThrow(UPGRADE);
  await expect(owner.call('prune')).rejects.toThrow(/catalog cannot be fetched/);
  expect(hashTree(holder.paths.held)).toEqual(before);
});

test.for([
  ['listing chunk', Buffer.of(3, 0)],
  ['entry', Buffer.concat([Buffer.of(1), Entry.of(ENTRY).bytes.fill(6, 4, 5)])],
])('a newer %s is not taken for damage, and nothing that it may lead to is pruned', async ([, chunk]) => {
  const { owner, holder } = await backedUp();
  const { repository } = owner.node;
  const sink = new PackingSink(repository, PUT);
  const root = { depth: 0, refs: encodeRef({ id: sink.addListing(chunk), length: chunk.length }) };
  await sink.finish();
  const [first] = repository.catalog.snapshots;
  const snapshot = { ...first, id: toHex(noise(16)), root };
  await commit(repository, () => ({ snapshot, addPacks: sink.packs, removeSnapshots: [first.id] }), PUT);
  await owner.node.grid.flush(never);
  const shards = shardsBelow(holder.paths.held);
  expect(await owner.restore()).toMatchObject({ failed: [{ reason: expect.stringMatching(UPGRADE) }] });
  await expect(owner.call('prune')).rejects.toThrow('A listing comes from a newer dibs. Upgrade dibs.');
  await expect(owner.call('prune')).rejects.not.toThrow('snapshot remove');
  expect(shardsBelow(holder.paths.held)).toEqual(shards);
});

test('a newer kit or invite is refused, and makes no node and no contract', async () => {
  const { grid, owner } = thaw();
  const outer = parseKitBlock(frozenText('kit.txt'), 'It').subarray(0, -4);
  const heir = grid.empty();
  for (const record of [newer(outer), encodeRecord({ locked: false, body: newer(decode(outer).body) })])
    await expect(heir.recover(formatKitBlock(checked('kit', record)))).rejects.toThrow(UPGRADE);
  expect(fs.existsSync(heir.paths.top)).toBe(false);

  const invite = base32nopad.decode(frozenJson('vectors.json').invite.code.slice(5).toUpperCase()).subarray(0, -4);
  const code = `dibs1${base32nopad.encode(checked('invite-check', newer(invite)))}`;
  await expect((await owner.start()).call('join', { code })).rejects.toThrow(UPGRADE);
  expect(owner.node.contracts.value.peers).toHaveLength(5);
});

test("a peer's newer hello or message ends the call with the reason, and what it holds and has here stays", async () => {
  const { grid, owner, holder } = await backedUp();
  const before = hashTree(holder.paths.held);
  const hello = {
    statement: newer(fromHex(frozenJson('samples.json').hello.statement)),
    signature: noise(9),
    publicKey: owner.node.identity.publicKey,
  };
  const greeting = { nonce: noise(16), version: '2.0.0' };
  const newerNode = (link) =>
    new Channel(
      link,
      async (op) => ({ value: op === 'greet' ? greeting : hello }),
      grid.clock,
      unthrottled(grid.clock),
    );

  const [calling, called] = linkPair();
  holder.node.network.accept(called);
  const caller = newerNode(calling);
  await caller.request('greet', { value: greeting }, never);
  await expect(caller.request('hello', { value: hello }, never)).rejects.toThrow(UPGRADE);
  caller.close('Done.');

  const answerInFormat2 = (link) =>
    link.listen({ closed() {}, data: () => link.send(frame(FRAME.message, encodeRecord({ v: 2, id: 1 }))) });
  for (const answer of [newerNode, answerInFormat2]) {
    const [ours, theirs] = linkPair();
    answer(theirs);
    await expect(dialSession(ours, owner.node.network, {}, never)).rejects.toThrow(UPGRADE);
  }
  expect(hashTree(holder.paths.held)).toEqual(before);
  expect(await owner.call('status')).toMatchObject({ protection: 'protected' });
});

test('fields and records of a later version outlast rewriting, and a recovery', async () => {
  const { grid, owner } = await backedUp();
  const later = { later: ['kept'] };
  const { repository } = owner.node;
  const { catalog } = repository;
  const [first] = catalog.snapshots;
  const records = [
    { type: 'tag', ...later },
    { type: 'snapshot', ...first, id: toHex(noise(16)), ...later },
  ].map((fields) => parseRecord(encodeRecord(fields)));
  // The next commit writes this catalog pack again, with the keys that the cache has for it.
  for (const record of records) await catalog.addRecord(record);
  catalog.segments.get(repository.store.head.catalog[0]).otherKeys.push(...records.map(({ key }) => key));
  await commit(repository, () => ({ removeSnapshots: [first.id] }), PUT);
  await owner.node.grid.flush(never);
  const kit = await owner.kit();
  await owner.call('invite', { giveBytes: 1, getBytes: 1, lifetimeMs: 60_000 });
  await owner.stop();

  const { node, contracts, writer } = owner.paths;
  const { peers, invites } = readJson(contracts);
  changeJson(node, later);
  changeJson(contracts, { ...later, peers: [{ ...peers[0], ...later }], invites: [{ ...invites[0], ...later }] });
  changeJson(writer, { ...later, head: { ...readJson(writer).head, ...later } });
  (await owner.start()).write({ more: 'text' });
  await owner.call('peerEdit', { peer: 'h1', comment: 'changed' });
  await owner.call('kitSaved', { ways: ['changed'] });
  await owner.call('backup');
  expect([node, contracts, writer].map(readJson)).toMatchObject([later, { ...later, invites: [later] }, later]);
  await owner.destroy();

  const heir = grid.empty();
  await heir.recover(kit);
  await heir.start();
  expect([heir.node.grid.head, ...heir.node.contracts.value.peers]).toMatchObject([later, later]);
  for (const { key, bytes } of records) expect(heir.node.repository.catalog.record(key).bytes).toEqual(bytes);
  expect(Entry.of(ENTRY, later).with(ENTRY.content, { files: 1 }).extras).toEqual({ ...later, files: 1 });
});
