import { hash } from 'node:crypto';
import { chunkEnd } from '../../src/backup/format/chunker.js';
import { ContentWriter, encodeRef } from '../../src/backup/format/content.js';
import { Entry } from '../../src/backup/format/entry.js';
import { ListingWriter } from '../../src/backup/format/listing.js';
import { buildPack, ChunkTable, padme } from '../../src/backup/format/pack-format.js';
import { toHex } from '../../src/base/bytes.js';
import { chunkIdOf, deriveKeys, packIdOf } from '../../src/crypto/hashes.js';
import { merkleRoot } from '../../src/crypto/merkle.js';
import { encodePack } from '../../src/erasure/coding-tasks.js';
import { parseHeader } from '../../src/erasure/shard.js';
import { offerIdOf } from '../../src/finder/statements.js';
import { formatKitBlock } from '../../src/node/kit-text.js';
import { formatInvite, inviteKeyOf, inviteProof } from '../../src/peer/contracts/invite.js';
import { wrapRoot } from '../../src/peer/holder.js';
import { ShardStore } from '../../src/peer/store/shard-store.js';
import { Channel } from '../../src/peer/wire/channel.js';
import { remoteHolder, serveHolder } from '../../src/peer/wire/holder-requests.js';
import { environment, never, unthrottled } from '../support/bare-peers.js';
import { linkPair } from '../support/memory-network.js';
import { noise, scratch } from '../support/scratch.js';
import { SteppedClock } from '../support/stepped-clock.js';

const keys = deriveKeys(Uint8Array.from({ length: 32 }, (_, at) => at));
const table = (names, answer) => Object.fromEntries(names.map((name) => [name, answer(name)]));
const range = (from, to) => Array.from({ length: to - from + 1 }, (_, at) => from + at);

/** Every code that a pack can have. */
export const CODES = range(0, 6).flatMap((m) => range(1, 12 - m).map((k) => ({ k, m })));

export const INVITE = {
  inviter: toHex(noise(20, 'inviter')),
  addresses: ['127.0.0.1:6363', '[::1]:6363'],
  token: noise(16, 'token'),
  giveBytes: 5e10,
  getBytes: 1000,
};

export const ENTRY = {
  ...{ name: 'caf\xe9', type: 'file', mode: 0o4750, uid: 1000, gid: 4e9, user: 'alice', group: 'staff' },
  ...{ mtimeNs: -1_500_000_000n, ctimeNs: 2n ** 64n, inode: 2n ** 63n, size: 2 ** 33 + 4 },
  extras: { xattrs: [[Buffer.from('user.note'), Buffer.of(0, 255)]], device: '2049', unsettled: true },
  content: {
    depth: 0,
    refs: Buffer.concat(
      [{ id: chunkIdOf(keys.data, Buffer.from('data')), length: 4 }, { length: 2 ** 33 }].map(encodeRef),
    ),
  },
};

/** The bodies of `length` bytes of noise in that code, and their headers. */
export function coded(code, length) {
  const sealed = noise(length, 'pack');
  return encodePack.run({ pack: packIdOf(sealed), sealed, code, macKey: keys.shard });
}

function chunkEnds(data) {
  const ends = [];
  for (let at = 0; at < data.length;) ends.push((at = chunkEnd(keys.chunker, data, at, true)));
  return ends;
}

/** What a writer makes of many parts: its depth and references, which fix every chunk below them. */
function written(Writer, parts) {
  const writer = new Writer((chunk) => chunkIdOf(keys.listing, chunk));
  for (const part of parts) writer.add(part);
  const { depth, refs } = writer.finish();
  return { depth, refs: toHex(refs) };
}

/** The frames that an owner and a holder send each other for each request. */
async function conversation(name, shard) {
  const env = environment({ clock: new SteppedClock(1e12) });
  env.disk = { ...env.disk, freeBytes: async () => 1e12 };
  const store = new ShardStore(scratch(), () => ({ quotaBytes: 1e9, deleteDelayMs: 1e9, floorBytes: 0 }), env);
  let heard;
  const [owner, holder] = linkPair().map((link, side) => {
    const send = (parts) => {
      if (heard) heard[side ? 'answer' : 'request'] += toHex(Buffer.concat(parts));
      link.send(parts);
    };
    const serve = (op, request, signal) => serveHolder(store, op, request, signal);
    return new Channel({ ...link, send }, serve, env.clock, unthrottled(env.clock));
  });
  for (const channel of [owner, holder]) channel.trust();
  const root = { seq: 1, id: toHex(noise(16, 'root')) };
  const requests = [
    ['info'],
    ['put', name, [shard], false],
    ['get', name],
    ['headers', [name]],
    ['list', {}],
    ['prove', [{ name, leaves: [0] }]],
    ['delete', [name], root.id],
    ['putRoot', wrapRoot(root, noise(20)), undefined],
    ['getRoot', root.id],
    ['listRoots', 1],
    ['delete', [name], root.id],
    ['undelete', [name]],
  ];
  const [remote, exchanges] = [remoteHolder(owner), []];
  for (const [op, ...args] of requests) {
    exchanges.push((heard = { op, request: '', answer: '' }));
    await remote[op](...args, never).catch((refusal) => (heard.refusal = refusal.code));
  }
  owner.close('Done.');
  return exchanges;
}

/** What this version makes of fixed inputs. `noise` is AES-256-CTR of zeros under SHA-256 of its seed. */
export async function vectors() {
  const parity = {};
  // The longer pack is coded in several runs of slices.
  for (const [code, length] of [...CODES.map((code) => [code, 1001]), [{ k: 4, m: 2 }, 3 * 2 ** 20]])
    parity[`${code.k}+${code.m} of ${length}`] = hash('sha256', (await coded(code, length)).bodies);
  const { headers, bodies } = await coded({ k: 2, m: 2 }, 41);
  const shard = Buffer.concat([headers[3], bodies.subarray(-24)]);
  const { name } = parseHeader(shard);
  const frame = { compressed: noise(30), rows: ChunkTable.row(chunkIdOf(keys.data, Buffer.from('data')), 4) };
  return {
    keys: table(Object.keys(keys), (use) => toHex(keys[use])),
    chunkIds: table(['data', 'listing'], (use) => chunkIdOf(keys[use], Buffer.from('a chunk'))),
    chunkEnds: { noise: chunkEnds(noise(4e6)), zeros: chunkEnds(Buffer.alloc(2.5e6)) },
    merkleRoots: table([8, 8192, 8200, 24_576, 57_000], (length) => toHex(merkleRoot(noise(length)))),
    parity,
    shard: { name, bytes: toHex(shard) },
    padme: table([14, 100, 1000, 65_535, 65_536, 65_537, 8_388_609, 12_345_678], padme),
    pack: toHex(buildPack('data', [frame], Buffer.alloc)),
    entry: toHex(Entry.of(ENTRY, ENTRY.extras, ENTRY.content).bytes),
    listing: written(
      ListingWriter,
      range(1000, 1400).map((number) => Entry.of({ ...ENTRY, name: `file ${number}` })),
    ),
    chunkList: written(
      ContentWriter,
      range(1, 400).map((length) => ({ id: hash('sha256', String(length)), length })),
    ),
    kitBlock: formatKitBlock(noise(90)),
    invite: {
      code: formatInvite(INVITE),
      proof: toHex(inviteProof(inviteKeyOf(INVITE.token), Buffer.from('a statement'))),
    },
    offerId: offerIdOf(INVITE.inviter, toHex(noise(16, 'nonce'))),
    conversation: await conversation(name, shard),
  };
}
