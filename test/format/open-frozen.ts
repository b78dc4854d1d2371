import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Entry } from '../../src/backup/format/entry.js';
import { fromHex } from '../../src/base/bytes.js';
import { DAY } from '../../src/base/clock.js';
import { openList } from '../../src/finder/client/peer-list.js';
import { Registry } from '../../src/finder/service/registry.js';
import { FinderStore } from '../../src/finder/service/store.js';
import { openStatement } from '../../src/finder/statements.js';
import { parseKit } from '../../src/node/kit.js';
import { parseInvite } from '../../src/peer/contracts/invite.js';
import { checkHello } from '../../src/peer/wire/hello.js';
import { hashTree } from '../support/scratch.js';
import { SteppedClock } from '../support/stepped-clock.js';
import {
  describeTree,
  FINDER_URL,
  FROZEN,
  FROZEN_AT,
  frozenJson,
  frozenText,
  HELLO_NONCE,
  PASSPHRASE,
  plugIn,
  SEALED_TEXT,
  thaw,
} from './frozen.js';
import { ENTRY, INVITE, vectors } from './vectors.js';

const { stream, watched } = frozenJson('snapshots.json');
const samples = frozenJson('samples.json');
const kitOf = (name) => parseKit(Buffer.from(frozenText(name)), name, async () => PASSPHRASE);

async function expectEverySnapshot(machine) {
  for (const { id, files } of watched)
    expect(describeTree((await machine.restore({ snapshot: id })).files)).toEqual(files);
  expect(hashTree((await machine.restore({ snapshot: stream.id })).to)).toEqual({ [stream.name]: stream.sha256 });
}

// If another test here fails, mend the code. People have backups that are just like these files.
test('the frozen files are as they were', () => {
  expect(hashTree(FROZEN.slice(0, -1))).toEqual({
    'kit-locked.txt': 'd3ebfa5efc24199163bc21180fbcc9b085316cfb177394af0f4f3b1eb0c54600',
    'kit-rsa.txt': 'ea6f30965a5c89ab06bcc6ca3824fff5b1ccc7b5087f44f46f6004c66dd5c8de',
    'kit.txt': 'd8721b11d40592d17036a772b4711b0792825a347cd33d664046adfad8d4cea9',
    'samples.json': 'd5f827f202dbeab5129eae4da99a99d7bc97d98fbb6051b1dac6e248ae58dd1c',
    'snapshots.json': '5d7c030aec74c2e8687182e815eecb038284179bd9e4118df9e2b5d966831a3e',
    'stores.tar.gz': '502f554326a016cd74e25922ee7c21291d3fae2a37402a981cb6fcaa4baf731a',
    'vectors.json': '33534770ce1a76c17539caa2c39f8d84e8cf2500a1694f475c8a7cdbb611f331',
  });
});

test('the known answers are still the answers', async () => {
  const frozen = frozenJson('vectors.json');
  expect(await vectors()).toEqual(frozen);
  expect(parseInvite(frozen.invite.code)).toEqual(INVITE);
  const entry = new Entry(fromHex(frozen.entry));
  expect(Object.fromEntries(Object.keys(ENTRY).map((field) => [field, entry[field]]))).toEqual(ENTRY);
});

test.for([
  ['kit.txt', 'owner'],
  ['kit-locked.txt', 'owner'],
  ['kit-rsa.txt', 'rsa'],
])('the key in %s opens what it sealed', async ([name, key]) => {
  const { identity } = (await kitOf(name)).key;
  expect(identity.fingerprint).toBe(samples[key].fingerprint);
  expect(String(await identity.open(fromHex(samples[key].sealed), 'It'))).toBe(SEALED_TEXT);
});

test('a frozen hello is good', async () => {
  const signed = Object.fromEntries(Object.entries(samples.hello).map(([name, hex]) => [name, fromHex(hex)]));
  expect(await checkHello(signed, 'dialler', { localId: 'listener', remoteId: 'dialler' }, HELLO_NONCE)).toMatchObject({
    fingerprint: samples.owner.fingerprint,
    addresses: ['127.0.0.1:7000'],
    terms: { giveBytes: 1e10, deleteDelayMs: 14 * DAY, passive: false },
  });
});

test("a century on, the owner's folder restores, backs up again without sending its files, and prunes", async () => {
  const { grid, owner, peers } = thaw();
  grid.skip(100 * 365 * DAY);
  await owner.start();
  // With no peer online, this can only come from the cache.
  expect((await owner.call('snapshots')).map(({ id, pinned }) => [id, pinned])).toEqual(
    [stream, ...watched].map(({ id }) => [id, id === watched[0].id]),
  );
  for (const peer of peers) await peer.start();
  expect(await owner.call('verify', { level: 'data' })).toMatchObject({ ok: true, badShards: 0 });
  await expectEverySnapshot(owner);

  await owner.call('restore', { to: owner.paths.top, snapshot: watched.at(-1).id });
  // Another file system keeps other holes, and the sparse file would be cut differently.
  rmSync(join(owner.paths.watched, 'holes'));
  const latest = describeTree(owner.write({ new: 'new' }));
  expect(await owner.call('backup')).toMatchObject({ newBytes: 3, protection: 'protected', canLose: 2 });
  await owner.call('prune');
  expect(describeTree((await owner.restore()).files)).toEqual(latest);
  expect(grid.machines.flatMap(({ errors }) => errors)).toEqual([]);
});

test('the kit recovers the node with two of five holders lost, and it writes again', async () => {
  const { grid, peers } = thaw();
  for (const peer of peers.slice(2)) await peer.start();
  const heir = plugIn(grid.empty());
  const { files, ...result } = await heir.recover(frozenText('kit.txt'), { waitMs: 0 });
  expect(result).toMatchObject({ name: 'owner', peers: 5, history: 4, silent: ['h1', 'h2'], failedCount: 0 });
  expect(describeTree(files)).toEqual(watched.at(-1).files);
  await heir.start();
  expect(describeTree((await heir.restore({ snapshot: watched[0].id })).files)).toEqual(watched[0].files);
  await heir.call('resume');
  const latest = hashTree(heir.write({ new: 'new' }));
  await heir.call('backup');
  expect(hashTree((await heir.restore()).files)).toEqual(latest);
});

test("a finder's store keeps its node, its offer, and what must not be played again", async () => {
  const store = await FinderStore.open(join(thaw().grid.folder, 'finder'));
  onTestFinished(() => store.close());
  const clock = new SteppedClock(FROZEN_AT + 10 * DAY);
  const registry = await Registry.open({ store, clock, maxNodes: 1, isMember: async () => true });
  const { signed } = await registry.offer('frozen');
  expect(await openStatement('offer', signed)).toMatchObject({ key: samples.owner.fingerprint, ratio: 1.5 });
  await expect(registry.post(signed, { address: '', checkFinder() {} })).rejects.toThrow(/newer statement/);
  const node = await openStatement('node', await registry.node(samples.owner.fingerprint, FINDER_URL));
  const { peers } = await openList(node.peers, (await kitOf('kit.txt')).key.identity);
  expect(peers.map(({ name }) => name)).toEqual(['h1', 'h2', 'h3', 'h4']);
});
