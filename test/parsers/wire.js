// What peers, strangers and finders send.
import assert from 'node:assert';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { base32nopad } from '@scure/base';
import { decode } from 'cborg';
import fc from 'fast-check';
import { fromHex, MiB } from '../../dist/base/bytes.js';
import { systemClock } from '../../dist/base/clock.js';
import { systemDisk } from '../../dist/base/disk.js';
import { LIMITS } from '../../dist/base/limits.js';
import { CBOR_LIMITS, encodeCbor, encodeRecord } from '../../dist/base/records.js';
import { FinderClient } from '../../dist/finder/client/client.js';
import { FINDER_LIMITS } from '../../dist/finder/limits.js';
import { Registry } from '../../dist/finder/service/registry.js';
import { openStatement, parseJson } from '../../dist/finder/statements.js';
import { parseInvite } from '../../dist/peer/contracts/invite.js';
import { missedTerm } from '../../dist/peer/contracts/offers.js';
import { unwrapRoot } from '../../dist/peer/holder.js';
import { ShardStore } from '../../dist/peer/store/shard-store.js';
import { Channel } from '../../dist/peer/wire/channel.js';
import { Fragments } from '../../dist/peer/wire/fragments.js';
import { FRAME, frame, FrameReader } from '../../dist/peer/wire/frames.js';
import { checkHello } from '../../dist/peer/wire/hello.js';
import { remoteHolder, serveHolder, withDigests } from '../../dist/peer/wire/holder-requests.js';
import { resumingHolder, serveResuming } from '../../dist/peer/wire/pieces.js';
import { Throttle } from '../../dist/peer/wire/throttle.js';
import { mutatedBytes, mutatedValue } from './mutations.js';
import { cborList, identity, mutatedCbor, never, samples, uint32, vectors, withChecksum } from './samples.js';

/** The message in recorded frames, and its body. */
function payloadOf(hex) {
  const payload = {};
  new FrameReader({
    frame: (type, bytes) => type <= FRAME.begin && Object.assign(payload, decode(bytes)),
    data: (piece) => (payload.body = [piece]),
  }).push(fromHex(hex));
  return payload;
}

const exchanges = vectors.conversation.map(({ op, request, answer }) => ({
  op,
  request: payloadOf(request),
  answer: payloadOf(answer),
}));
const numberFrames = [FRAME.credit, FRAME.cancel, FRAME.reclaim].flatMap((type) => frame(type, uint32(1)));
const streams = vectors.conversation.flatMap(({ request, answer }) => [
  Buffer.concat([fromHex(request), ...numberFrames, ...frame(FRAME.ping)]),
  fromHex(answer),
]);

/** Feeds a channel that has asked one question. @throws the reason for which it closes. */
async function receive(bytes, pieceBytes = Infinity) {
  let listener;
  const link = { unsentBytes: 0, listen: (given) => (listener = given), send() {}, close() {} };
  const throttles = { up: new Throttle(systemClock), down: new Throttle(systemClock) };
  const channel = new Channel(link, async () => ({}), systemClock, throttles);
  channel.trust();
  const asked = channel.request('info', {}, never).catch(() => undefined);
  await new Promise(globalThis.setImmediate);
  for (let at = 0; at < bytes.length; at += pieceBytes) listener.data(bytes.subarray(at, at + pieceBytes));
  const { reason } = channel.closed;
  channel.close('Done.');
  await asked;
  if (reason) throw reason;
}

mkdirSync('held');
const terms = () => ({ quotaBytes: 1e9, deleteDelayMs: 1e9, floorBytes: 0 });
const store = new ShardStore('held', terms, { disk: systemDisk, clock: systemClock });

const answered = (op, answer) => remoteHolder({ request: async () => answer })[op]([], [], never, never);

const {
  value: { name },
  body: [shard],
} = exchanges.find(({ op }) => op === 'put').request;
const pieceAt = (offset) => ({ name, size: shard.length, offset, replacement: false });
const received = new Fragments(systemClock).of('peer');

/** Sends a shard in pieces to a holder that gives these answers. */
function sendPieces(answers) {
  const channel = { closed: never, request: async (op) => ({ value: answers[op] }) };
  return resumingHolder(channel, received, systemClock).put(name, [Buffer.alloc(50_000)], false, never);
}

const hello = Object.fromEntries(Object.entries(samples.hello).map(([name, hex]) => [name, fromHex(hex)]));
const greet = (signed) =>
  checkHello(signed, 'dialler', { localId: 'listener', remoteId: 'dialler' }, decode(hello.statement).nonce);

const inviteRecord = base32nopad.decode(vectors.invite.code.slice('dibs1'.length).toUpperCase()).subarray(0, -4);

const NOW = 1e12;
const common = { v: 1, key: identity.fingerprint, finder: 'http://127.0.0.1:1', seq: 2 };
const bid = { giveBytes: 2e9, getBytes: 1e9, deleteDelayMs: 1e9, talk: 'active', listen: 'active' };
const STATEMENTS = {
  node: { ...common, addresses: ['127.0.0.1:6363'], peers: 'AAAA' },
  offer: {
    ...{ ...common, name: 'offer', region: 'north', note: 'a note', contact: '', contracts: 1, nonce: '0'.repeat(32) },
    ...{ minBytes: 1e9, maxBytes: 1e10, ratio: 1, deleteDelayMs: 1e9, talk: 'any', listen: 'any' },
    ...{ posted: NOW, expires: NOW + 1e9 },
  },
  withdrawal: { ...common, offer: '0'.repeat(20) },
  leave: common,
};

async function signed(kind, statement) {
  const signature = await identity.sign(`finder/${kind}`, Buffer.from(statement));
  return { statement, signature: signature.toString('base64'), publicKey: identity.bareKey.toString('base64') };
}

/** Tells a finder at which the key is registered, and reads an offer back from it. */
async function tell(kind, statement) {
  const rows = new Map();
  const store = {
    all: (table) => (table === 'key' ? [[common.key, { seats: [{ ...common, seq: 1, registered: true }] }]] : []),
    getMany: async (_, ids) => ids.map((id) => rows.get(id)),
    write: async (changes) => changes.forEach(([, id, row]) => rows.set(id, row)),
  };
  const registry = await Registry.open({
    store,
    clock: { ...systemClock, now: () => NOW },
    maxNodes: 9,
    isMember: () => true,
  });
  const method = { node: 'register', offer: 'post', withdrawal: 'withdraw', leave: 'leave' }[kind];
  await registry[method](await signed(kind, statement), { address: '', checkFinder() {} });
  const { offers } = await registry.page({ limit: 9 });
  assert.equal(offers.length, Number(kind === 'offer'));
  for (const { offer } of offers) missedTerm(offer, bid);
}

let finderSays;
const finder = createServer((_, response) => response.end(finderSays)).unref();
await once(finder.listen(0, '127.0.0.1'), 'listening');

function askFinder(text) {
  finderSays = text;
  return new FinderClient(`http://127.0.0.1:${finder.address().port}`, systemClock).offers({}, never);
}

const signedOffer = await signed('offer', JSON.stringify(STATEMENTS.offer));
const statementsOf = (kind) =>
  fc.tuple(
    fc.constant(kind),
    fc.oneof(
      { weight: 4, arbitrary: mutatedValue(STATEMENTS[kind]).map((value) => JSON.stringify(value)) },
      { weight: 1, arbitrary: mutatedBytes(Buffer.from(JSON.stringify(STATEMENTS[kind]))).map(String) },
    ),
  );

export const fuzzed = {
  frames: {
    runs: 200,
    inputs: fc.tuple(mutatedBytes(...streams), fc.integer({ min: 1, max: 400 })),
    parse: (input) => receive(...input),
  },
  messages: {
    runs: 200,
    inputs: fc.tuple(
      fc.constantFrom(FRAME.message, FRAME.begin),
      mutatedCbor(...exchanges.flatMap(({ request, answer }) => [request, { ...answer, id: 1 }])),
    ),
    parse: (input) => receive(Buffer.concat(frame(...input))),
  },
  requests: {
    runs: 200,
    inputs: fc.oneof(
      ...exchanges.map(({ op, request: { value, body } }) =>
        fc.tuple(fc.constant(op), mutatedValue(value), body ? mutatedBytes(...body) : fc.constant()),
      ),
    ),
    parse: ([op, value, body]) => serveHolder(store, op, { value, body: body && [body] }, never),
  },
  answers: {
    runs: 150,
    inputs: fc.oneof(
      ...exchanges
        .filter(({ op }) => ['info', 'headers', 'list', 'prove', 'listRoots'].includes(op))
        .map(({ op, answer: { value, body } }) =>
          fc.tuple(
            fc.constant(op),
            body ? mutatedCbor(...body).map((bytes) => ({ body: [bytes] })) : mutatedValue({ value }).filter(Boolean),
          ),
        ),
    ),
    parse: (input) => answered(...input),
  },
  'requests for digests and prefixes': {
    runs: 100,
    inputs: fc.oneof(
      fc.tuple(fc.constant('digests'), mutatedValue({ readsDisk: true })),
      fc.tuple(fc.constant('list'), mutatedValue({ after: name, prefixes: ['00', name.slice(0, 2)] })),
    ),
    parse: ([op, value]) => serveHolder(store, op, { value }, never),
  },
  digests: {
    runs: 100,
    inputs: mutatedCbor(encodeCbor({ '00': '1-ab-cd', ff: '2-0-0' })),
    parse: (bytes) => withDigests({}, { request: async () => ({ body: [bytes] }) }).digests(false, never),
  },
  pieces: {
    runs: 200,
    inputs: fc.tuple(
      fc.constantFrom('putPiece', 'putPiece', 'getRest', 'fragments'),
      fc.constantFrom(0, 20).chain((offset) => fc.oneof(fc.constant(pieceAt(offset)), mutatedValue(pieceAt(offset)))),
      fc.oneof(fc.constant(shard.subarray(0, 20)), mutatedBytes(shard.subarray(20))),
    ),
    parse: ([op, value, body]) => serveResuming(store, received, op, { value, body: [Buffer.from(body)] }, never),
  },
  'answers to pieces': {
    runs: 100,
    inputs: mutatedValue({
      fragments: [{ name, filled: 40_000 }],
      putPiece: { filled: 50_000, info: exchanges.find(({ op }) => op === 'info').answer.value },
    }).filter(Boolean),
    parse: sendPieces,
  },
  'hello: key and signature': { runs: 50, inputs: mutatedValue(hello), parse: greet },
  'hello: signed statement': {
    runs: 30,
    inputs: mutatedCbor(hello.statement),
    parse: async (statement) => greet({ ...hello, statement, signature: await identity.sign('hello', statement) }),
  },
  invite: {
    runs: 200,
    inputs: fc.oneof(
      mutatedBytes(Buffer.from(vectors.invite.code)).map(String),
      mutatedCbor(inviteRecord).map((record) => `dibs1${base32nopad.encode(withChecksum('invite-check', record))}`),
    ),
    parse: parseInvite,
  },
  offer: { runs: 35, inputs: statementsOf('offer'), parse: (input) => tell(...input) },
  'other statements': {
    runs: 20,
    inputs: fc.oneof(...['node', 'withdrawal', 'leave'].map(statementsOf)),
    parse: (input) => tell(...input),
  },
  "a finder's page": {
    runs: 20,
    inputs: mutatedValue({ offers: [{ ...signedOffer, online: true }], next: null }),
    parse: (page) => askFinder(JSON.stringify(page)),
  },
};

const NO_SENSE = /^Its answer makes no sense/;
const listing = (live) =>
  Buffer.concat([encodeCbor({ deleted: [], digest: '', rotten: [] }).fill(0xa4, 0, 1), encodeCbor('live'), live]);

export const bombs = {
  'a frame of 4 GiB': [/impossible size/, () => receive(Buffer.of(FRAME.message, 255, 255, 255, 255))],
  'a credit without its number': [/impossible size/, () => receive(Buffer.concat(frame(FRAME.credit)))],
  'a body of 8 PiB': [
    /out of turn or size/,
    () => receive(Buffer.concat(frame(FRAME.begin, encodeRecord({ id: 1, op: 'put', size: 2 ** 53 - 1 })))),
  ],
  'lists in lists': [
    /nested more than 32 deep/,
    () => receive(Buffer.concat(frame(FRAME.message, Buffer.alloc(LIMITS.messageBytes, 0x81)))),
  ],
  'a list that claims four billion items': [
    /more than 262144 items/,
    () => unwrapRoot(Buffer.alloc(5, 0xff).fill(0x9a, 0, 1)),
  ],
  'bytes that claim 4 GiB': [/not enough data/, () => unwrapRoot(Buffer.alloc(5, 0xff).fill(0x5a, 0, 1))],
  'a root of two million byte strings': [/more than 262144 items/, () => unwrapRoot(cborList(2e6, Buffer.of(0x41, 0)))],
  'an answer of 17 million maps': [
    NO_SENSE,
    () => answered('listRoots', { body: [cborList(17 * MiB - 5, Buffer.of(0xa0))] }),
  ],
  'an answer of as many empty maps as may be': [
    NO_SENSE,
    () => answered('listRoots', { body: [cborList(CBOR_LIMITS.items - 1, Buffer.of(0xa0))] }),
  ],
  'an answer of as many wrong names as may be': [
    NO_SENSE,
    () => answered('list', { body: [listing(cborList(CBOR_LIMITS.items - 9, Buffer.of(0x60)))] }),
  ],
  'a page of two million offers': [
    /does not answer as a finder does/,
    () => askFinder(`{"offers":[${'0,'.repeat(FINDER_LIMITS.answerBytes / 2 - 20)}0]}`),
  ],
  'a statement of lists in lists': [
    /no format version/,
    async () => openStatement('offer', await signed('offer', '['.repeat(20_000) + ']'.repeat(20_000))),
  ],
  'a body of lists that never close': [/is not JSON/, () => parseJson('['.repeat(FINDER_LIMITS.bodyBytes), 'The body')],
};
