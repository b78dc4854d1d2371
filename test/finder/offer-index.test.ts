import fc from 'fast-check';
import { expect, test } from 'vitest';
import { exactDuration, exactSize } from '../../src/base/exact-units.js';
import { parseDuration, parseSize } from '../../src/base/units.js';
import { entryOf, OfferIndex } from '../../src/finder/service/offer-index.js';
import { missedTerm, mostFor } from '../../src/peer/contracts/offers.js';

const NOW = 5;
const small = (max) => fc.integer({ min: 1, max });
const anOffer = fc.record({
  key: fc.constantFrom('a', 'b', 'c'),
  region: fc.constantFrom('', 'Zürich, Europe', 'east EUROPE', 'Eastern Asia', 'Europa Europe'),
  minBytes: small(20),
  spread: fc.nat(20),
  ratio: fc.constantFrom(0.5, 1, 1.1, 3),
  posted: small(10),
  expires: small(30),
  removed: fc.boolean(),
});
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined });
const aQuery = fc.record({
  key: maybe(fc.constantFrom('a', 'z')),
  region: maybe(fc.constantFrom('zurich', 'EURO', 'east europe', 'mars')),
  giveBytes: maybe(small(40)),
  getBytes: maybe(fc.nat(40)),
  sort: fc.constantFrom('newest', 'space', 'ratio', 'expires'),
  limit: small(5),
});

test('paging gives every offer that would accept the proposal, once and in order', () => {
  const IN_REGION = { zurich: /^Z/, EURO: /europe/i, 'east europe': /^east /, mars: /Mars/ };
  const check = (made, query) => {
    const offers = made.map((each, at) => {
      const id = at.toString(16).padStart(20, '0');
      return {
        ...each,
        id,
        name: `n${at}`,
        maxBytes: each.minBytes + each.spread,
        talk: 'any',
        listen: 'any',
        deleteDelayMs: 0,
      };
    });
    const entries = offers.map((offer) => entryOf(offer, offer.posted));
    const index = new OfferIndex(entries.slice(0, 10));
    for (const entry of entries.slice(5)) index.put(entry);
    for (const { id, removed } of offers) if (removed) index.remove(id);

    const valueOf = {
      newest: (offer) => -offer.posted,
      space: (offer) => -mostFor(offer.maxBytes, offer.ratio),
      ratio: (offer) => offer.ratio,
      expires: (offer) => offer.expires,
    }[query.sort];
    const bid = (offer) => ({
      giveBytes: query.giveBytes ?? offer.maxBytes,
      getBytes: query.getBytes ?? 0,
      deleteDelayMs: 0,
    });
    const expected = offers
      .filter((offer) => !offer.removed && offer.expires > NOW && offer.key === (query.key ?? offer.key))
      .filter((offer) => (IN_REGION[query.region]?.test(offer.region) ?? true) && !missedTerm(offer, bid(offer)))
      .sort((a, b) => valueOf(a) - valueOf(b));
    const found = [];
    for (let after, first = true; first || after; first = false) {
      const page = index.page({ ...query, after }, NOW);
      if (page.next) expect(page.entries).toHaveLength(query.limit);
      found.push(...page.entries);
      after = page.next ?? undefined;
    }
    expect(found.map(({ id }) => id)).toEqual(expected.map(({ id }) => id));
  };
  fc.assert(fc.property(fc.array(anOffer, { maxLength: 80, size: 'max' }), aQuery, check), { seed: 6, numRuns: 500 });
});

test('the sizes and times in a command read back as the very same numbers', () => {
  const round = fc
    .tuple(fc.nat(99_999), fc.constantFrom(1, 10, 1e3, 1e7, 1e9, 2 ** 19, 2 ** 30))
    .map(([a, b]) => a * b);
  const check = (number) => {
    expect(parseSize(exactSize(number, ''))).toBe(number);
    expect(parseDuration(exactDuration(number % 1e12))).toBe(number % 1e12);
  };
  fc.assert(fc.property(round, check), { seed: 6, numRuns: 2000 });
  expect([1.5e9, 2 ** 30, 1e9 + 1, 0].map((bytes) => exactSize(bytes))).toEqual([
    '1.5 GB',
    '1 GiB',
    '1000000001 B',
    '0 B',
  ]);
});
