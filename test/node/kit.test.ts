import { beforeAll, expect, test } from 'vitest';
import { Identity } from '../../src/crypto/identity.js';
import { generateKey } from '../../src/crypto/key-file.js';
import { formatKit, parseKit } from '../../src/node/kit.js';
import { newNodePeer } from '../../src/peer/contracts/contracts.js';
import { gridOf, TestGrid } from '../support/grid.js';
import { SAVED_FORMS } from '../support/saved-forms.js';

const peers = [1, 2, 3, 4, 5, 6].map((n) =>
  newNodePeer({ id: String(n).repeat(40) as never, name: `friend ${n}`, addresses: [`host${n}.example.org:6363`] }),
);
const read = (text, passphrase = '') => parseKit(Buffer.from(text), 'The kit', async () => passphrase);
let contents;
let kit;

beforeAll(async () => {
  contents = {
    identity: new Identity(await generateKey('me', Date.now())),
    name: 'me',
    listen: 'none',
    peers,
    protect: false,
    now: Date.now(),
  };
  kit = await formatKit(contents);
});

const TYPED_FORMS = {
  'quoted in a reply': (text) => `On Monday you wrote:\n${text.replace(/^/gm, '> ')}\nRegards`,
  'wrapped at 60 columns': (text) => text.replace(/(.{60})/g, '$1\n'),
  'typed in lower case, with look-alikes': (text) => text.toLowerCase().replaceAll('0', 'o').replaceAll('1', 'l'),
  'with stray and non-breaking spaces and blank lines': (text) =>
    text.replaceAll(' ', '\u00a0 ').replaceAll('\n', ' \n\n\t'),
  'with its dashes changed by a word processor': (text) => text.replaceAll('--', '—'),
};

test.for(Object.entries({ ...SAVED_FORMS, ...TYPED_FORMS }))('a kit survives being %s', async ([, change]) => {
  const { key, peers: found } = await read(change(kit));
  expect(key.identity.secretKey).toEqual(contents.identity.secretKey);
  expect(found).toEqual(peers.map(({ id, name, addresses }) => ({ id, name, addresses })));
});

test('it is one page of plain text', () => {
  expect(kit).toMatch(/^([ -~]{0,80}\n){10,60}$/);
});

test('damage is reported with its line', async () => {
  const typo = kit.replace(/^(07 .{20})(.)/m, (_, start, letter) => start + (letter === 'A' ? 'B' : 'A'));
  await expect(read(typo)).rejects.toThrow(/line 07 is missing or has a mistake/);
  await expect(read(kit.replace(/^04 .*\n/m, ''))).rejects.toThrow(/line 04 is missing/);
  await expect(read(kit.slice(0, kit.indexOf('\n10 ')))).rejects.toThrow(/ends too early, after line 09/);
  await expect(read('Dear diary')).rejects.toThrow(/not a dibs recovery kit/);
  const other = await formatKit({ ...contents, identity: new Identity(await generateKey('me', Date.now())) });
  await expect(read(kit.replace(/^02 .*$/m, /^02 .*$/m.exec(other)[0]))).rejects.toThrow(/do not belong together/);
});

test('a kit under a passphrase opens with it alone', async () => {
  const locked = await formatKit({ ...contents, passphrase: 'caf\u00e9 noir' });
  await expect(read(locked, 'cafe noir')).rejects.toThrow(/Wrong passphrase for the kit/);
  expect((await read(locked, 'cafe\u0301 noir ')).key.identity.fingerprint).toBe(contents.identity.fingerprint);
});

test('status nags until a kit is saved that leads to a present peer', async () => {
  const { grid, owner } = await gridOf(0);
  const nags = async () => (await owner.call('status')).attention.some(({ code }) => code === 'kit');
  const save = async () => owner.call('kitSaved', { ways: (await owner.call('kit')).ways });
  await save();
  expect(await nags()).toBe(true);
  await grid.addHolders(owner, 1);
  expect(await nags()).toBe(true);
  await save();
  await grid.addHolders(owner, 1);
  expect(await nags()).toBe(false);
  await owner.call('peerRemove', { peer: 'h1' });
  expect(await nags()).toBe(true);
});

test("a node's name cannot pass for the kit's own marks", async () => {
  const node = await new TestGrid().add('BEGIN D-I-B-S KIT');
  expect((await read(await node.kit())).key.identity.fingerprint).toBe(node.node.identity.fingerprint);
});
