// What holders and disks give back. Mutations are sealed and given their ids, as a thief of the key could do.
import assert from 'node:assert';
import { hash } from 'node:crypto';
import { decode } from 'cborg';
import fc from 'fast-check';
import * as openpgp from 'openpgp';
import { visitTree } from '../../dist/backup/browse/tree.js';
import { visitChunks } from '../../dist/backup/browse/visit-chunks.js';
import { parseRecord } from '../../dist/backup/format/catalog-records.js';
import { encodeRef, LISTING_CHUNK } from '../../dist/backup/format/content.js';
import { Entry } from '../../dist/backup/format/entry.js';
import { buildPack, ChunkTable } from '../../dist/backup/format/pack-format.js';
import { checkPack, compressFrame } from '../../dist/backup/repository/pack-tasks.js';
import { fromHex, MiB } from '../../dist/base/bytes.js';
import { FormatError } from '../../dist/base/errors.js';
import { encodeCbor } from '../../dist/base/records.js';
import { openStateFile } from '../../dist/base/state-file.js';
import { decryptInPlace, encryptInPlace } from '../../dist/crypto/cfb.js';
import { chunkIdOf, mac, packIdOf } from '../../dist/crypto/hashes.js';
import { keyPacketOf } from '../../dist/crypto/sealed-message.js';
import { decodePack, encodePack } from '../../dist/erasure/coding-tasks.js';
import { checkShard, parseHeader } from '../../dist/erasure/shard.js';
import { fetchRoot } from '../../dist/grid/root.js';
import { snapshotJson } from '../../dist/operations/json.js';
import { contractsSchema, newNodePeer } from '../../dist/peer/contracts/contracts.js';
import { wrapRoot } from '../../dist/peer/holder.js';
import { NotedSizes } from '../../dist/peer/store/noted-sizes.js';
import { entryOf, Listings } from './listings.js';
import { mutatedBytes, mutatedValue } from './mutations.js';
import { identity, keys, mutatedCbor, never, packet, samples, shard, uint32, vectors } from './samples.js';

const plainPack = Buffer.alloc(41, 'pack');
const coded = await encodePack.run({
  pack: packIdOf(plainPack),
  sealed: plainPack,
  code: { k: 2, m: 2 },
  macKey: keys.shard,
});

/** Rebuilds a pack, in the native code that a bad argument would crash, from shards that have that header. */
async function rebuild([record, indexes]) {
  const shards = indexes.map((index) => {
    const parts = [Buffer.from('DIBS'), uint32(record.length).subarray(2), record, mac(keys.shard, record)];
    return Buffer.concat([...parts, Buffer.of(index), coded.bodies.subarray(24 * index, 24 * (index + 1))]);
  });
  const [{ layout }] = shards.map((bytes) => checkShard(parseHeader(bytes, keys.shard).name, bytes));
  return (await decodePack.run({ layout, shards: shards.slice(0, layout.k) })).sealed;
}

const sealed = fromHex(samples.owner.sealed);
const keyPacket = keyPacketOf(sealed);
const message = await openpgp.readMessage({ binaryMessage: sealed });
const [{ data: sessionKey }] = await openpgp.decryptSessionKeys({ message, decryptionKeys: identity.key, date: null });
const opened = new Uint8Array(sealed.subarray(keyPacket.length + 7));
decryptInPlace(opened, sessionKey);

/** Anyone can encrypt any packets to the owner, with a good checksum. */
function openAround(packets) {
  const checked = Buffer.concat([opened.subarray(0, 18), packets, Buffer.of(0xd3, 20)]);
  const bytes = new Uint8Array(Buffer.concat([checked, hash('sha1', checked, 'buffer')]));
  encryptInPlace(bytes, sessionKey);
  return identity.open(Buffer.concat([keyPacket, packet(18, Buffer.of(1), bytes)]), 'It');
}

const frameOf = (...chunks) => ({
  compressed: compressFrame.run({ raw: Buffer.concat(chunks), level: 3 }),
  rows: Buffer.concat(chunks.map((chunk) => ChunkTable.row(chunkIdOf(keys.data, chunk), chunk.length))),
});
const readPack = (plain) => checkPack.run({ plain, keys });
const readFrames = (...frames) => readPack(buildPack('data', frames, Buffer.alloc));
const pack = buildPack(
  'data',
  [frameOf(Buffer.alloc(300, 'one'), Buffer.from('two')), frameOf(plainPack)],
  Buffer.alloc,
);
const tableAt = 14 + pack.readUInt32BE(6);
const withTable = (table) =>
  Buffer.concat([pack.subarray(0, 10), uint32(table.length), pack.subarray(14, tableAt), table]);

/** A zstd frame of blocks that each say "128 KiB of zeros" in four bytes. */
const zerosFrame = (blocks) =>
  Buffer.concat([fromHex('28b52ffd0058'), Buffer.alloc(4 * (blocks - 1), fromHex('02001000')), fromHex('03001000')]);
const zeroRows = (count, length) =>
  Buffer.alloc(36 * count, ChunkTable.row(chunkIdOf(keys.data, Buffer.alloc(MiB)), length));

const snapshot = {
  ...{ v: 1, type: 'snapshot', id: '0'.repeat(32), seq: 1, time: 1e12, job: 'paths', sources: [Buffer.from('/etc')] },
  ...{ root: { depth: 0, refs: Buffer.alloc(40, 1) }, files: 1, bytes: 1, problems: 0 },
  selection: { exclude: ['*.tmp'], excludeCaches: true, oneFileSystem: false },
};
const packRecord = { v: 1, type: 'pack', id: Buffer.alloc(32), kind: 'data', bytes: 9, chunks: zeroRows(2, 9) };

const listings = new Listings();
const list = listings.add(
  LISTING_CHUNK.refs,
  [encodeRef({ length: 5 }), Buffer.alloc(40).fill(1, 0, 32).fill(4, 39)],
  1,
  9,
);
const acl = fromHex('0200000001000600ffffffff02000400e803000020000400ffffffff');
const extras = {
  target: Buffer.from('to'),
  rdev: '259',
  files: 1,
  xattrs: [[Buffer.from('system.posix_acl_access'), acl]],
};
const entries = [
  entryOf('a', 'folder', { files: 1 }, listings.nest(1, ['below'])),
  entryOf('b', 'file', {}, list),
  new Entry(fromHex(vectors.entry)),
  entryOf('d', 'char', extras),
];

function withExtras(bytes) {
  const start = entryOf('name', 'char').bytes;
  return Buffer.concat([uint32(start.length + bytes.length), start.subarray(4), bytes]);
}

const ref = { seq: 3, id: '1'.repeat(32) };
const peers = [
  newNodePeer({ id: '2'.repeat(40), name: 'peer', addresses: ['127.0.0.1:1'] }),
  { kind: 'folder', id: ref.id, name: 'usb', path: '/media/usb', getBytes: 1, deleteDelayMs: 1 },
];
const root = {
  ...{ v: 1, type: 'root', ...ref, time: 1e12, headSeq: 2 },
  head: { generation: 1, snapshotSeq: 1, catalog: ['3'.repeat(64)], pins: { [ref.id]: 'why' }, requires: [] },
  node: { name: 'owner', machine: 'machine', secret: Buffer.alloc(32), peers, config: '' },
};
const readRoot = (bytes) => fetchRoot({ getRoot: async () => bytes }, ref, identity, never);

export const fuzzed = {
  shard: {
    runs: 150,
    inputs: mutatedBytes(shard.bytes),
    parse: (bytes) => assert.deepEqual(checkShard(shard.name, bytes) && bytes, shard.bytes),
  },
  'shard: header with its MAC': {
    runs: 200,
    inputs: fc.tuple(
      mutatedCbor(coded.headers[0].subarray(6, -33)),
      fc.shuffledSubarray([0, 1, 2, 3], { minLength: 4 }),
    ),
    parse: async (input) => assert.deepEqual(await rebuild(input), plainPack),
  },
  envelope: {
    runs: 40,
    inputs: mutatedBytes(sealed),
    parse: async (bytes) => assert.equal(String(await identity.open(bytes, 'It')), 'sealed by format 1'),
  },
  'envelope: packets under its checksum': {
    runs: 60,
    inputs: mutatedBytes(opened.subarray(18, -22)),
    parse: async (packets) => assert.equal(String(await openAround(packets)), 'sealed by format 1'),
  },
  pack: {
    runs: 250,
    inputs: fc.oneof(
      mutatedBytes(pack),
      mutatedCbor(pack.subarray(tableAt, tableAt + pack.readUInt32BE(10))).map(withTable),
    ),
    parse: readPack,
  },
  'catalog record': {
    runs: 200,
    inputs: mutatedCbor(
      snapshot,
      { ...snapshot, type: 'checkpoint', starts: snapshot.root, addedBytes: 1 },
      packRecord,
    ),
    parse(bytes) {
      const record = parseRecord(bytes);
      if (record.snapshot ?? record.checkpoint) snapshotJson(record.snapshot ?? record.checkpoint, root.head);
    },
  },
  listing: {
    runs: 300,
    inputs: fc.oneof(
      mutatedBytes(Buffer.concat(entries.map(({ bytes }) => bytes))),
      mutatedCbor(extras).map(withExtras),
    ),
    parse(bytes) {
      const own = new Listings(listings);
      return own.walk(own.add(LISTING_CHUNK.entries, [bytes]));
    },
  },
  'root: outside': {
    runs: 20,
    inputs: mutatedCbor(wrapRoot(ref, await identity.seal(encodeCbor(root)))),
    parse: readRoot,
  },
  'root: sealed': {
    runs: 30,
    inputs: mutatedCbor(root),
    parse: async (plain) => readRoot(wrapRoot(ref, await identity.seal(plain))),
  },
  'noted sizes': {
    runs: 100,
    inputs: mutatedValue({ v: 1, subfolders: { ab: { digest: '1-2-3', bytes: 9 } } }),
    async parse(value) {
      const sizes = new NotedSizes('held', {
        list: async () => [],
        read: async () => Buffer.from(`${JSON.stringify(value)}`),
      });
      await sizes.load();
      const bytes = sizes.bytesOf('ab', '1-2-3');
      if (bytes === undefined) throw new FormatError('The note is passed over.');
      assert.ok(Number.isSafeInteger(bytes) && bytes >= 0);
    },
  },
  'state file': {
    runs: 100,
    inputs: fc.oneof(
      mutatedValue({ v: 1, peers }).map((value) => Buffer.from(JSON.stringify(value))),
      mutatedBytes(Buffer.from(JSON.stringify({ v: 1, peers }))),
    ),
    parse: (bytes) => openStateFile({ read: async () => bytes }, 'peers.json', contractsSchema),
  },
};

/** Work without an end must let the rest of the process run, and so stop when it is told to. */
function stoppedSoon(work) {
  const endless = new Listings();
  const walking = work(endless);
  let turns = 0;
  const turn = () => (++turns < 100 ? globalThis.setImmediate(turn) : (endless.isStopped = true));
  turn();
  return walking;
}

const walkFile = (from, content) =>
  from.walk(from.add(LISTING_CHUNK.entries, [entryOf('file', 'file', {}, content).bytes]));
const hole = (length) => ({ refs: encodeRef({ length }) });
const [ACCEPTED, NO_SUM] = [/^accepted$/, /do not add up/];

export const bombs = {
  'a shard that claims 8 PiB': [
    /length: Too big/,
    () => rebuild([encodeCbor({ ...decode(coded.headers[0].subarray(6, -33)), length: 2 ** 53 - 1 }), [0]]),
  ],
  'a packet that claims 4 GiB': [
    /its length is wrong|not in the form/,
    () => openAround(Buffer.of(0xc4, 255, 255, 255, 255, 255)),
  ],
  'a compressed packet in an envelope': [
    /not in the form that dibs writes/,
    () => openAround(packet(8, Buffer.of(1, 3, 0))),
  ],
  "a key's signature of itself, for that of a message": [
    /signature is of another kind/,
    () => {
      const [
        {
          userID,
          selfCertifications: [signature],
        },
      ] = identity.key.users;
      const signedText = signature.toSign(signature.signatureType, { key: identity.key.keyPacket, userID });
      return openAround(
        Buffer.concat([
          opened.subarray(18, 33),
          packet(11, Buffer.from('b\0\0\0\0\0'), signedText),
          packet(2, signature.write()),
        ]),
      );
    },
  ],
  'a frame of zeros as the bombs below have them': [
    ACCEPTED,
    () => readFrames({ compressed: zerosFrame(8), rows: zeroRows(1, MiB) }),
  ],
  'a frame of 128 GiB that claims 1 MiB': [
    /frame of a pack is damaged/,
    () => readFrames({ compressed: zerosFrame(MiB), rows: zeroRows(1, MiB) }),
  ],
  'a frame of 16 GiB that says so': [
    NO_SUM,
    () => readFrames({ compressed: zerosFrame(2 ** 17), rows: zeroRows(16_384, MiB) }),
  ],
  'a chunk of 4 MiB': [NO_SUM, () => readFrames({ compressed: zerosFrame(32), rows: zeroRows(1, 4 * MiB) })],
  '16 GiB in frames of 4 MiB': [
    NO_SUM,
    () => readFrames(...Array(4096).fill({ compressed: zerosFrame(32), rows: zeroRows(4, MiB) })),
  ],
  'folders 4,000 deep': [
    ACCEPTED,
    async () => {
      const [top, seen] = [listings.nest(4000, ['d']), { entries: 0, chunks: 0 }];
      await visitTree(top, '', listings.read, { visit: () => ++seen.entries > 0 });
      await visitChunks(top, listings.read, { chunk: () => ++seen.chunks > 0 });
      assert.deepEqual(seen, { entries: 4001, chunks: 4001 });
    },
  ],
  'content 255 deep': [/listing is damaged/, () => walkFile(listings, { ...list, depth: 255 })],
  'a folder of 10^15 empty chunks': [
    /listing is damaged/,
    () => listings.walk(listings.fan(listings.add(LISTING_CHUNK.entries, []), (depth) => 1000 ** depth)),
  ],
  'a small file of 10^15 pieces': [
    /list of chunks is damaged/,
    () =>
      walkFile(
        listings,
        listings.fan(hole(1), () => 1000),
      ),
  ],
  'a file of 10^15 empty pieces': [
    /list of chunks is damaged/,
    () =>
      walkFile(
        listings,
        listings.fan(hole(0), () => 0),
      ),
  ],
  'a file that does have 10^15 pieces': [
    /^Interrupted/,
    () =>
      stoppedSoon((endless) =>
        walkFile(
          endless,
          endless.fan(hole(1), (depth) => 1000 ** depth),
        ),
      ),
  ],
  'a tree that does have 2^60 files': [
    /^Interrupted/,
    () => stoppedSoon((endless) => endless.walk(endless.nest(60, ['a', 'b']))),
  ],
};
