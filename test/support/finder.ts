import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { systemClock } from '../../src/base/clock.js';
import { systemRandom } from '../../src/base/random.js';
import { Identity } from '../../src/crypto/identity.js';
import { generateKey } from '../../src/crypto/key-file.js';
import { serveFinder } from '../../src/finder/service/serve.js';
import { offerIdOf, signStatement } from '../../src/finder/statements.js';
import { parseAddress } from '../../src/peer/addresses.js';
import { User } from './processes.js';
import { scratch } from './scratch.js';

/** A real finder in this process, on loopback. `relay` is true, or the relay's limits. */
export async function testFinder({ relay = undefined, clock = systemClock, host = '127.0.0.1', ...options } = {}) {
  const errors = [];
  const log = { info() {}, warn() {}, error: (fields, message) => errors.push(`${message}: ${fields.err?.stack}`) };
  const all = { folder: join(scratch(), 'finder'), requestsPerMinute: 1e6, ...options };
  const start = (listen, relayAt) =>
    serveFinder({
      ...all,
      listen,
      relay: relay && { ...relay, listen: relayAt },
      env: { clock, random: systemRandom, log },
    });
  let running = await start({ host, port: 0 }, { host, port: 0 });
  onTestFinished(async () => {
    await running.stop();
    expect(errors).toEqual([]);
  });
  const finder = {
    url: running.url,
    listen: running.listen,
    relay: running.relay,
    stop: () => running.stop(),
    /** With `isErased`, it comes back with an empty store. */
    async restart({ isErased = false } = {}) {
      await running.stop();
      if (isErased) rmSync(all.folder, { recursive: true });
      running = await start(parseAddress(finder.listen), finder.relay && parseAddress(finder.relay));
    },
    /** A GET, or with a body a POST, below /api/v1. */
    async api(path, body = undefined, headers = {}) {
      const sent = body && { method: 'POST', body: typeof body === 'string' ? body : JSON.stringify(body) };
      const answer = await fetch(`http://${finder.listen}/api/v1${path}`, {
        ...sent,
        headers: { connection: 'close', ...headers },
      });
      return { status: answer.status, headers: answer.headers, ...(await answer.json()) };
    },
    names: async (query = '') =>
      (await finder.api(`/offers${query}`)).offers.map(({ statement }) => JSON.parse(statement).name),
  };
  return finder;
}

/** `dibs finder serve` as a process of its own. */
export async function runningFinder(...flags) {
  const operator = new User('finder');
  const { child, output, done } = operator.spawn(['finder', 'serve', '--json', '--listen', '127.0.0.1:0', ...flags]);
  await Promise.race([once(child.stdout, 'data'), done]);
  expect(output.stdout, output.stderr).toContain('"url"');
  return { ...JSON.parse(output.stdout), operator, child, done };
}

/** A key that talks to a finder's API by itself, as another program would. */
export async function poster(finder) {
  const identity = new Identity(await generateKey('Poster <poster@example.org>', Date.now()));
  let seq = 0;
  const sign = (kind, fields) => signStatement(identity, kind, { finder: finder.url, seq: ++seq, ...fields });
  const signOffer = (fields = {}) =>
    sign('offer', {
      ...{ name: `offer-${systemRandom.bytes(4).toString('hex')}`, region: '', note: '', contact: '', contracts: 1 },
      ...{ minBytes: 1e9, maxBytes: 1e10, ratio: 1, deleteDelayMs: 14 * 864e5, talk: 'any', listen: 'any' },
      ...{ nonce: systemRandom.bytes(16).toString('hex'), posted: Date.now(), expires: Date.now() + 864e5, ...fields },
    });
  return {
    identity,
    key: identity.fingerprint,
    sign,
    signOffer,
    idOf: ({ statement }) => offerIdOf(identity.fingerprint, JSON.parse(statement).nonce),
    register: async (addresses = []) => finder.api('/nodes', await sign('node', { addresses, peers: '' })),
    post: async (fields = {}) => finder.api('/offers', await signOffer(fields)),
  };
}

/** A reverse proxy on loopback. Set `to` (HOST:PORT), and if you wish `pass` for requests and `alter` for answers. */
export async function reverseProxy(host = '127.0.0.1') {
  const proxy = { url: '', to: '', pass: (path, headers) => ({ path, headers }), alter: (_path, text) => text };
  const server = createServer((asked, answer) => {
    const options = {
      ...parseAddress(proxy.to),
      method: asked.method,
      agent: false,
      ...proxy.pass(asked.url, asked.headers),
    };
    const onward = request(options, async (response) => {
      const text = proxy.alter(asked.url, Buffer.concat(await response.toArray()).toString());
      delete response.headers['content-length'];
      answer.writeHead(response.statusCode, response.headers).end(text);
    });
    asked.pipe(onward.on('error', () => answer.destroy()));
  });
  await once(server.listen(0, host), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(proxy, { url: `http://${host}:${server.address().port}` });
}
