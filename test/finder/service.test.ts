import { writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DAY, systemClock } from '../../src/base/clock.js';
import { LIMITS } from '../../src/base/limits.js';
import { FINDER_LIMITS } from '../../src/finder/limits.js';
import { readMembers } from '../../src/finder/service/members.js';
import { poster, reverseProxy, testFinder } from '../support/finder.js';
import { SAVED_FORMS } from '../support/saved-forms.js';
import { scratch } from '../support/scratch.js';

const refused = (status, reason) => ({ status, error: expect.stringMatching(reason) });

async function registered(finder) {
  const key = await poster(finder);
  expect(await key.register()).toMatchObject({ status: 200 });
  return key;
}

test('nobody can register, post or withdraw for another key', async () => {
  const finder = await testFinder();
  const [ann, eve] = [await registered(finder), await registered(finder)];
  const offer = await ann.signOffer({ name: 'attic' });
  await finder.api('/offers', offer);

  const asAnn = (signed) => ({ ...signed, statement: signed.statement.replace(eve.key, ann.key) });
  const record = await eve.sign('node', { addresses: ['127.0.0.1:1'], peers: '', seq: 99 });
  const resigned = async (signed) => ({
    ...signed,
    signature: (await eve.identity.sign('finder/node', Buffer.from(signed.statement))).toString('base64'),
  });
  for (const forged of [asAnn(record), await resigned(asAnn(record)), { ...asAnn(record), publicKey: offer.publicKey }])
    expect(await finder.api('/nodes', forged)).toMatchObject(refused(400, /not signed by the key/));
  expect(await finder.api('/withdrawals', await eve.sign('withdrawal', { offer: ann.idOf(offer) }))).toMatchObject(
    refused(403, /Only its poster/),
  );
  expect(await finder.api('/leave', offer)).toMatchObject(refused(400, /not signed/));
  expect(await (await poster(finder)).post()).toMatchObject(refused(403, /not registered/));
  expect(await eve.post({ name: 'ATTIC' })).toMatchObject(refused(409, /named ATTIC already/));
  expect(await finder.names()).toEqual(['attic']);
});

test('no statement can be played again, here or at another finder', async () => {
  const [finder, other] = [await testFinder(), await testFinder()];
  const ann = await poster(finder);
  const old = await ann.sign('node', { addresses: ['127.0.0.1:1'], peers: '' });
  await finder.api('/nodes', old);
  await ann.register(['127.0.0.1:2']);
  const offer = await ann.signOffer();
  await finder.api('/offers', offer);
  await finder.api('/withdrawals', await ann.sign('withdrawal', { offer: ann.idOf(offer) }));

  expect(await finder.api('/nodes', old)).toMatchObject(refused(409, /newer/));
  expect(await finder.api('/offers', offer)).toMatchObject(refused(409, /newer/));
  expect((await finder.api(`/nodes/${ann.key}`)).statement).toContain('127.0.0.1:2');
  expect(await other.api('/nodes', old)).toMatchObject(refused(400, /another address/));
  await finder.api('/leave', await ann.sign('leave', {}));
  expect(await finder.api('/nodes', old)).toMatchObject(refused(409, /newer/));
  expect(await finder.api(`/nodes/${ann.key}`)).toMatchObject({ status: 404 });
});

test('offers expire and free their names; a registration does not', async () => {
  let skippedMs = 0;
  const finder = await testFinder({ clock: { ...systemClock, now: () => Date.now() + skippedMs } });
  const [ann, bob] = [await registered(finder), await registered(finder)];
  await ann.post({ name: 'attic' });
  skippedMs = 4000 * DAY;
  expect(await finder.names()).toEqual([]);
  expect(await finder.api('/offer?name=attic')).toMatchObject({ status: 404 });
  expect(await bob.post({ name: 'attic', expires: Date.now() + skippedMs + DAY })).toMatchObject({ status: 200 });
  await finder.restart();
  expect(await finder.api('')).toMatchObject({ offers: 1 });
  expect(await finder.api(`/nodes/${ann.key}`)).toMatchObject({ status: 200 });
});

test('each limit is enforced, with its status and a reason', async () => {
  const finder = await testFinder({ maxNodes: 1 });
  const ann = await registered(finder);
  for (const [fields, reason] of [
    [{ name: 'x'.repeat(65) }, /name has more than 64/],
    [{ region: 'x'.repeat(65) }, /region has more than 64/],
    [{ note: 'x'.repeat(281) }, /note has more than 280/],
    [{ note: 'a\x1b[2Jb' }, /control characters/],
    [{ name: '0123456789abcdef0123' }, /looks like the id/],
    [{ minBytes: 2e10 }, /minimum is above/],
    [{ ratio: 0 }, /ratio/],
    [{ contracts: 0 }, /1 to 100 contracts/],
    [{ expires: Date.now() + 400 * DAY }, /more than a year/],
    [{ expires: 5 }, /expired/],
  ])
    expect(await ann.post(fields)).toMatchObject(refused(400, reason));
  expect(await ann.register(['not an address'])).toMatchObject(refused(400, /address/));
  expect(await finder.api('/offers', '{"statement":')).toMatchObject(refused(400, /not JSON/));
  expect(await finder.api('/offers', '['.repeat(60_000))).toMatchObject({ status: 400 });
  expect(await finder.api('/offers', 'x'.repeat(70_000))).toMatchObject(refused(413, /65536 bytes/));
  const endless = new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(1000)) });
  const chunked = await fetch(`${finder.url}/api/v1/offers`, { method: 'POST', body: endless, duplex: 'half' }).catch(
    () => undefined,
  );
  expect(chunked?.status ?? 413).toBe(413);
  for (const query of ['limit=101', 'give=lots', 'after=1', 'sort=best'])
    expect(await finder.api(`/offers?${query}`)).toMatchObject({ status: 400 });
  for (let count = 0; count < 20; count++) expect(await ann.post()).toMatchObject({ status: 200 });
  expect(await ann.post()).toMatchObject(refused(429, /20 offers/));
  expect(await (await poster(finder)).register()).toMatchObject(refused(429, /full/));
});

test('requests are counted for each address, which only a trusted proxy can name', async () => {
  const clock = { ...systemClock, elapsed: () => 0 };
  const statuses = async (trustProxy, addresses) => {
    const finder = await testFinder({ requestsPerMinute: 2, trustProxy, clock });
    const answers = [];
    for (const address of addresses) answers.push(await finder.api('', undefined, { 'x-forwarded-for': address }));
    expect(answers[2]).toMatchObject(refused(429, /Too many requests/));
    expect(answers[2].headers.get('retry-after')).toBe('30');
    expect((await fetch(`${finder.url}/health`)).status).toBe(200);
    return answers.map(({ status }) => status);
  };
  expect(await statuses(false, ['192.0.2.1', '192.0.2.2', '192.0.2.3'])).toEqual([200, 200, 429]);
  const oneNetwork = ['2001:db8::1', '2001:db8:0:0:5::2', '192.0.2.9, 2001:db8::3'];
  expect(await statuses(true, [...oneNetwork, '2001:db8:0:1::1'])).toEqual([200, 200, 429, 200]);
});

test.each([
  ['leaves its path on', (path) => path],
  ['takes its path off', (path) => path.slice('/club'.length) || '/'],
])('it works behind a proxy that %s', async (_, pathOf) => {
  const proxy = await reverseProxy();
  const finder = await testFinder({ url: `${proxy.url}/club` });
  Object.assign(proxy, {
    to: finder.listen,
    pass: (path, headers) => ({ path: pathOf(path), headers: { ...headers, host: finder.listen } }),
  });
  const { id } = await (await registered(finder)).post({ name: 'attic' });
  expect(await (await fetch(finder.url)).text()).toContain(`href="/club/offers/${id}"`);
  expect(await (await fetch(`${finder.url}/offers/${id}`)).text()).toContain(
    `dibs offer accept attic --finder ${proxy.url}/club --give 10GB --get 10GB`,
  );
  expect((await fetch(`${finder.url}/style.css`)).status).toBe(200);
});

test("a club's finder takes only its members, from a list that can be edited", async () => {
  const members = join(scratch(), 'members.txt');
  writeFileSync(members, '');
  const finder = await testFinder({ members });
  const ann = await poster(finder);
  expect(await ann.register()).toMatchObject(refused(403, /members/));
  const text = `# The club\n\n${ann.key.toUpperCase().replace(/.{4}/g, '$& ')} # the first\n`;
  for (const save of Object.values(SAVED_FORMS)) {
    writeFileSync(members, save(text));
    expect([...(await readMembers(members))]).toEqual([ann.key]);
  }
  expect(await ann.register()).toMatchObject({ status: 200 });
  writeFileSync(members, '\nann\n');
  await expect(readMembers(members)).rejects.toThrow(/line 2/);
  expect(await ann.register()).toMatchObject({ status: 200 });
});

test("a key's user id never reaches the finder", async () => {
  const ann = await poster(await testFinder());
  expect(ann.identity.publicKey.includes('poster@example.org')).toBe(true);
  expect(Buffer.from((await ann.signOffer()).publicKey, 'base64').includes('poster')).toBe(false);
});

test('what was signed for another finder cannot replace or erase a record, whatever the headers say', async () => {
  const finder = await testFinder();
  const ann = await poster(finder);
  await ann.register(['127.0.0.1:2']);
  const elsewhere = { finder: 'https://other.example', seq: 2 ** 52 + 1 };
  const headers = { 'x-forwarded-host': 'other.example' };
  const record = async () => (await finder.api(`/nodes/${ann.key}`)).statement;
  await finder.api('/nodes', await ann.sign('node', { ...elsewhere, addresses: [], peers: '' }), headers);
  expect(await record()).toContain('127.0.0.1:2');
  await finder.api('/leave', await ann.sign('leave', { ...elsewhere, seq: 2 ** 52 + 2 }), headers);
  await finder.restart();
  expect(await record()).toContain('127.0.0.1:2');
  expect(await ann.register(['127.0.0.1:3'])).toMatchObject({ status: 200 });
  // A finder may be known by a name that the key has never used.
  const byAlias = await finder.api(`/nodes/${ann.key}`, undefined, { 'x-forwarded-host': 'alias.example' });
  expect(byAlias.statement).toContain('127.0.0.1:3');
});

test('a page of the largest offers that a finder takes is not too long for a node', () => {
  const { offerBytes, signatureBytes, offersInPage, answerBytes } = FINDER_LIMITS;
  const [signature, publicKey] = [signatureBytes, LIMITS.publicKeyBytes].map((size) =>
    Buffer.alloc(size).toString('base64'),
  );
  const offer = { id: '0'.repeat(20), online: false, statement: '\ud800'.repeat(offerBytes), signature, publicKey };
  expect(JSON.stringify({ offers: Array(offersInPage).fill(offer) }).length).toBeLessThan(answerBytes - 1000);
});

test('a finder stops cleanly with requests under way, and with one whose body never ends', async () => {
  const finder = await testFinder();
  const ann = await registered(finder);
  const stuck = request(`${finder.url}/api/v1/offers`, { method: 'POST' }).on('error', () => undefined);
  stuck.write('{');
  const offers = await Promise.all(Array.from({ length: 20 }, () => ann.signOffer()));
  const answers = offers.map((offer) => finder.api('/offers', offer));
  await Promise.any(answers);
  await Promise.all([finder.stop(), Promise.allSettled(answers)]);
});
