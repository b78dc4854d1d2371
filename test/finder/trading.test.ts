import { expect, test } from 'vitest';
import { DAY } from '../../src/base/clock.js';
import { FinderClient } from '../../src/finder/client/client.js';
import { proposalFor } from '../../src/finder/client/proposals.js';
import { reverseProxy, testFinder } from '../support/finder.js';
import { recordingCall, TestGrid } from '../support/grid.js';
import { noise } from '../support/scratch.js';

const GB = 1e9;
const peersOf = (machine) => machine.node.contracts.value.peers.map(({ name }) => name).sort();

async function market(offer = {}) {
  const grid = new TestGrid();
  const finder = await testFinder({ clock: grid.clock });
  const [ann, bob] = [await grid.add('ann'), await grid.add('bob', { settings: { poll_interval: '200ms' } })];
  const posted = await ann.call('offerPost', {
    finder: finder.url,
    name: 'attic',
    minBytes: GB,
    maxBytes: 4 * GB,
    ...offer,
  });
  const accept = (machine, terms = {}) =>
    machine.call('offerAccept', { finder: finder.url, name: 'Attic', giveBytes: 2 * GB, getBytes: GB, ...terms });
  return { grid, finder, ann, bob, posted, accept };
}

test('a proposal that fits makes the contract on both sides, shards flow, and the offer goes', async () => {
  const { finder, ann, bob, accept } = await market({ ratio: 2, deleteDelayMs: 20 * DAY });
  expect(await accept(bob)).toMatchObject({ state: 'accepted', peer: 'ann' });
  expect(ann.node.contracts.value.peers).toMatchObject([
    { name: 'bob', giveBytes: GB, getBytes: 2 * GB, deleteDelayMs: 20 * DAY },
  ]);
  expect(bob.node.contracts.value.peers).toMatchObject([
    { name: 'ann', giveBytes: 2 * GB, getBytes: GB, deleteDelayMs: 20 * DAY },
  ]);
  for (const machine of [ann, bob]) {
    machine.write({ a: noise(1000) });
    await machine.call('backup');
    expect(await machine.call('status')).toMatchObject({ protection: 'protected' });
  }
  await expect.poll(finder.names).toEqual([]);
});

test('the poster itself refuses a proposal with the term that it missed', async () => {
  const { grid, finder, ann, bob, accept } = await market({ ratio: 2, talk: 'passive', listen: 'active' });
  const { signal } = recordingCall();
  const offer = await new FinderClient(finder.url, grid.clock).offer('attic', signal);
  await bob.call('finderRegister', { url: finder.url });
  const fitting = { giveBytes: 2 * GB, getBytes: GB, deleteDelayMs: 14 * DAY, talk: 'active', listen: 'passive' };
  for (const [change, reason] of [
    [{ giveBytes: GB - 1, getBytes: 1 }, 'Its minimum is 1 GB, and you give 999999999 B.'],
    [{ giveBytes: 5 * GB }, 'Its maximum is 4 GB, and you give 5 GB.'],
    [{ getBytes: 1.5 * GB }, 'Its ratio is 2: for 2 GB it gives at most 1 GB, and you ask for 1.5 GB.'],
    [{ deleteDelayMs: DAY }, 'Its delete delay is 14 days, and you promise 1 day.'],
    [{ listen: 'active' }, 'Its talk mode is passive, so your listen mode must be passive too.'],
    [{ talk: 'passive' }, 'Its listen mode is active, so your talk mode must be active too.'],
  ]) {
    const outcome = await bob.node.market.attempt(proposalFor(offer, finder.url, { ...fitting, ...change }), signal);
    expect(outcome).toMatchObject({ state: 'refused', reason });
  }
  await expect(accept(bob, { giveBytes: 9 * GB })).rejects.toThrow(/refused. Its maximum is 4 GB/);
  expect([peersOf(ann), peersOf(bob)]).toEqual([[], []]);
  await accept(bob);
  expect(await ann.call('peerList')).toMatchObject([{ mode: 'passive', ourMode: 'active', online: true }]);
});

test('of proposers who race for the last contracts, only so many win', async () => {
  const { grid, ann, bob, accept } = await market({ contracts: 2 });
  const racers = [bob, await grid.add('cy'), await grid.add('di'), await grid.add('ed')];
  const outcomes = await Promise.allSettled(racers.map((racer) => accept(racer)));
  const winners = racers.filter((_, at) => outcomes[at].status === 'fulfilled');
  expect(winners).toHaveLength(2);
  expect(peersOf(ann)).toEqual(winners.map(({ name }) => name));
  expect(racers.filter((racer) => peersOf(racer).length > 0)).toEqual(winners);
  for (const { reason } of outcomes) if (reason) expect(reason.message).toMatch(/taken/);
});

test('a proposal waits while the poster is away, across a restart', async () => {
  const { ann, bob, accept } = await market();
  await ann.stop();
  expect(await accept(bob)).toMatchObject({ state: 'waiting', peer: null });
  await bob.stop();
  await bob.start();
  await ann.start();
  await expect
    .poll(async () => (await bob.call('offerMine')).proposals)
    .toMatchObject([{ state: 'accepted', peer: 'ann' }]);
  expect(peersOf(ann)).toEqual(['bob']);
});

test('a proposal whose answer was lost is accepted again, and takes no second place', async () => {
  const { ann, bob, accept } = await market({ contracts: 2 });
  await accept(bob);
  await bob.node.contracts.update((draft) => void (draft.peers = []));
  expect(await accept(bob)).toMatchObject({ state: 'accepted' });
  expect((await ann.call('offerMine')).offers).toMatchObject([{ contracts: 1 }]);
});

test('an offer is void once withdrawn or expired, whatever the finder still shows', async () => {
  const { grid, finder, ann, bob, accept } = await market();
  await expect(bob.call('offerWithdraw', { name: 'attic' })).rejects.toThrow(/only its poster/);
  const { signal } = recordingCall();
  const offer = await new FinderClient(finder.url, grid.clock).offer('attic', signal);
  await bob.call('finderRegister', { url: finder.url });
  const bid = { giveBytes: GB, getBytes: GB, deleteDelayMs: 14 * DAY, talk: 'active', listen: 'active' };
  const propose = () => bob.node.market.attempt({ ...proposalFor(offer, finder.url, bid), expires: Infinity }, signal);
  grid.skip(31 * DAY);
  expect(await propose()).toMatchObject({ state: 'refused', reason: 'The offer has expired.' });
  grid.skip(-31 * DAY);
  expect(await ann.call('offerWithdraw', { name: 'attic' })).toMatchObject({ finderTold: true });
  expect(await propose()).toMatchObject({ state: 'refused', reason: 'The offer has been withdrawn.' });
  await expect(accept(bob)).rejects.toThrow(/no such offer/);
});

test('a poster that answers with less than it offered gets no contract', async () => {
  const { ann, bob, accept } = await market();
  const factsFor = ann.node.network.factsFor.bind(ann.node.network);
  ann.node.network.factsFor = (id) => ({
    ...factsFor(id),
    terms: { giveBytes: 1, deleteDelayMs: 14 * DAY, passive: false },
  });
  await expect(accept(bob)).rejects.toThrow(/worse terms/);
  expect(peersOf(bob)).toEqual([]);
});

test('an offer that the finder refuses is not kept', async () => {
  const { finder, bob } = await market();
  await expect(bob.call('offerPost', { finder: finder.url, name: 'ATTIC', minBytes: 1, maxBytes: 2 })).rejects.toThrow(
    /already/,
  );
  expect(await bob.call('offerMine')).toMatchObject({ offers: [] });
});

test('a finder that alters an offer or an address is caught', async () => {
  const grid = new TestGrid();
  const [finder, proxy] = [await testFinder(), await reverseProxy()];
  proxy.to = finder.listen;
  const [ann, bob, eve] = [await grid.add('ann'), await grid.add('bob'), await grid.add('eve')];
  await ann.call('offerPost', { finder: proxy.url, name: 'attic', minBytes: GB, maxBytes: 4 * GB });
  await eve.call('offerPost', { finder: proxy.url, name: 'trap', minBytes: GB, maxBytes: 4 * GB });
  const accept = () => bob.call('offerAccept', { finder: proxy.url, name: 'attic', giveBytes: GB, getBytes: GB });
  const forged = /not what its owner signed/;

  proxy.alter = (_, text) =>
    text.replace(/(attic.*?maxBytes\\":)4/, '$19').replace(/(maxBytes\\":)4(?=[^}]*attic)/, '$19');
  await expect(accept()).rejects.toThrow(forged);
  expect(await new FinderClient(proxy.url, grid.clock).offers({}, recordingCall().signal)).toMatchObject({
    forged: 1,
    offers: [{ name: 'trap' }],
  });
  const trap = JSON.stringify(await finder.api('/offer?name=trap'));
  proxy.alter = (path, text) => (path.includes('/offer?') ? trap : text);
  await expect(accept()).rejects.toThrow(forged);

  const evesRecord = JSON.stringify(await finder.api(`/nodes/${eve.node.identity.fingerprint}`));
  for (const alter of [(text) => text.replace(ann.listen, eve.listen), () => evesRecord]) {
    proxy.alter = (path, text) => (path.includes(`/nodes/${ann.node.identity.fingerprint}`) ? alter(text) : text);
    expect(await accept()).toMatchObject({ state: 'waiting', reason: expect.stringMatching(forged) });
  }
  expect(await bob.call('finderList')).toMatchObject([{ problem: expect.stringMatching(forged) }]);
  expect([peersOf(bob), peersOf(eve)]).toEqual([[], []]);
});

test('seven strangers who all run `offer auto` at once each end with six partners', async () => {
  const grid = new TestGrid();
  const finder = await testFinder();
  const machines = [];
  for (const name of 'abcdefg') machines.push(await grid.add(name, { settings: { poll_interval: '300ms' } }));
  const params = { finder: finder.url, peers: 6, giveBytes: GB, getBytes: GB, waitMs: DAY };
  const results = await Promise.all(machines.map((machine) => machine.call('offerAuto', params)));
  for (const { partners, offer } of results) expect([partners.length, offer]).toEqual([6, null]);
  await expect.poll(finder.names).toEqual([]);
});

test('`offer auto` takes no more partners than asked, and none that would weaken the delete delay', async () => {
  const { grid, finder, bob } = await market({ deleteDelayMs: DAY });
  const params = { finder: finder.url, peers: 2, giveBytes: GB, getBytes: GB };
  expect(await bob.call('offerAuto', params)).toMatchObject({ partners: [], offer: expect.stringMatching(/^offer-/) });
  const others = [await grid.add('cy'), await grid.add('di'), await grid.add('ed')];
  await Promise.all(others.map((machine) => machine.call('offerAuto', { ...params, peers: 1 })));
  await expect.poll(async () => (await bob.call('offerMine')).search).toBeNull();
  expect(peersOf(bob)).toHaveLength(2);
  expect(peersOf(bob)).not.toContain('ann');
  for (const machine of others) expect(peersOf(machine).length).toBeLessThanOrEqual(1);
});

test('a proposal that is withdrawn while it waits for its turn is not sent', async () => {
  const { grid, finder, ann, bob } = await market();
  const offer = await new FinderClient(finder.url, grid.clock).offer('attic', recordingCall().signal);
  await bob.call('finderRegister', { url: finder.url });
  const bid = { giveBytes: GB, getBytes: GB, deleteDelayMs: 14 * DAY, talk: 'active', listen: 'active' };
  const attic = proposalFor(offer, finder.url, bid);
  const ahead = [...'1234'].map((digit) => ({
    ...attic,
    name: digit,
    offer: digit.repeat(20),
    poster: digit.repeat(40),
  }));
  const { market: own, contracts } = bob.node;
  await contracts.update((draft) => void (draft.proposals = [...ahead, attic]));
  const attempt = own.attempt.bind(own);
  own.attempt = (each, signal) => own.withdraw('attic').then(() => attempt(each, signal));
  own.retries.runNow();
  await own.retries.idle();
  expect([peersOf(ann), peersOf(bob)]).toEqual([[], []]);
});
