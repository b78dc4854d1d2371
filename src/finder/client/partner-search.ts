import { DAY } from '../../base/clock.js';
import { Semaphore } from '../../base/concurrency.js';
import { RetryLoop } from '../../base/retry-loop.js';
import { nodePeer } from '../../peer/contracts/contracts.js';
import { type Bid, missedTerm, modesFor, type OwnOffer, type PartnerSearch } from '../../peer/contracts/offers.js';
import { DEFAULT_LIFETIME_MS } from '../advert.js';
import { FINDER_LIMITS } from '../limits.js';
import { FinderClient, type SeenOffer } from './client.js';
import type { Market } from './market.js';
import { proposalFor } from './proposals.js';

const PAGES = 3;
const TRIES_IN_ROUND = 24;
const AT_ONCE = 6;
/**
 * Offers with a longer delete delay are passed over, unless our own is as long. What we delete counts against our quota
 * until the delay is over.
 */
const LONGEST_DELAY_MS = 90 * DAY;

/** Carries out `offer auto`: accepts offers that fit, and keeps one of its own up, until there are enough partners. */
export class PartnerSearcher {
  readonly searchLoop: RetryLoop;
  readonly #lock = new Semaphore();

  constructor(
    private readonly market: Market,
    private readonly deleteDelayMs: () => number,
  ) {
    const { env, contracts } = market.node;
    const work = async (signal: AbortSignal): Promise<boolean> => {
      await this.round(signal);
      return !contracts.value.search;
    };
    this.searchLoop = new RetryLoop(env, { work, retryMs: () => market.node.settings().pollIntervalMs });
  }

  /** @throws UsageError if no offer could have these terms. */
  check(search: PartnerSearch): void {
    this.#ownOffer(search);
  }

  /** Replaces any earlier search. */
  async begin(search: PartnerSearch): Promise<void> {
    await this.market.node.contracts.update((draft) => {
      if (JSON.stringify(draft.search) === JSON.stringify(search)) return;
      draft.search = search;
      draft.offers = draft.offers.filter(({ auto }) => !auto);
    });
  }

  /** Ends the search if it has its partners, and otherwise has its offer say how many it lacks. */
  updateProgress(): Promise<void> {
    const { node } = this.market;
    return node.contracts.update((draft) => {
      if (!draft.search) return;
      const missing = draft.search.peers - this.market.partners(draft).size;
      const goesOn = missing > 0 && node.settings().finders.includes(draft.search.finder);
      draft.offers = draft.offers.filter(({ auto, expires }) => !auto || (goesOn && expires > node.env.clock.now()));
      for (const offer of draft.offers) if (offer.auto) offer.contracts = missing;
      if (!goesOn) delete draft.search;
    });
  }

  /**
   * Proposes to the offers that fit, and posts our own if partners are still missing. Returns how many forged offers it
   * met.
   */
  round(signal: AbortSignal): Promise<number> {
    const { node } = this.market;
    return this.#lock.run(async () => {
      await this.updateProgress();
      const { search } = node.contracts.value;
      if (!search || node.isGuest()) return 0;
      const { offers, forged } = await this.#fittingOffers(search, signal);
      const tries = offers.slice(0, TRIES_IN_ROUND);
      const tryInTurn = async (): Promise<void> => {
        while (tries[0] && this.market.hasRoomFor(tries[0].key)) {
          const offer = tries.shift()!;
          if (!nodePeer(node.contracts.value, offer.key))
            await this.market.attempt(proposalFor(offer, search.finder, this.#bidFor(offer, search)), signal);
        }
      };
      await Promise.all(Array.from({ length: AT_ONCE }, tryInTurn));
      await this.updateProgress();
      const { search: still, offers: own } = node.contracts.value;
      if (still && !own.some(({ auto }) => auto) && this.market.finders.isReachableFrom(still.finder))
        await this.market.post(this.#ownOffer(still), signal);
      await this.updateProgress();
      return forged;
    }, signal);
  }

  #bidFor(offer: SeenOffer, { giveBytes, getBytes }: PartnerSearch): Bid {
    return { giveBytes, getBytes, deleteDelayMs: offer.deleteDelayMs, ...modesFor(offer, {}) };
  }

  #ownOffer({ finder, peers, giveBytes, getBytes, region }: PartnerSearch): OwnOffer {
    const contracts = Math.max(1, peers - this.market.partners().size);
    const terms = {
      minBytes: getBytes,
      maxBytes: getBytes,
      ratio: getBytes / giveBytes,
      deleteDelayMs: this.deleteDelayMs(),
    };
    const advert = {
      ...terms,
      talk: 'any',
      listen: 'any',
      name: '',
      region,
      note: '',
      contact: '',
      contracts,
    } as const;
    return this.market.newOffer(finder, advert, DEFAULT_LIFETIME_MS, true);
  }

  /**
   * One offer of each poster that is no peer yet. Posters that are online come first. Beyond that the order is random,
   * so that new nodes do not all pick the same.
   */
  async #fittingOffers(search: PartnerSearch, signal: AbortSignal): Promise<{ offers: SeenOffer[]; forged: number }> {
    const { identity, contracts, env } = this.market.node;
    const client = new FinderClient(search.finder, env.clock);
    const query = {
      giveBytes: search.giveBytes,
      getBytes: search.getBytes,
      region: search.region,
      limit: FINDER_LIMITS.offersInPage,
    };
    const delayMs = this.deleteDelayMs();
    const fits = (offer: SeenOffer): boolean =>
      offer.key !== identity.fingerprint &&
      !nodePeer(contracts.value, offer.key) &&
      offer.deleteDelayMs >= delayMs &&
      offer.deleteDelayMs <= Math.max(delayMs, LONGEST_DELAY_MS) &&
      !missedTerm(offer, this.#bidFor(offer, search));
    const byPoster = new Map<string, SeenOffer>();
    let forged = 0;
    let after: string | undefined;
    for (let page = 0; page < PAGES && (page === 0 || after); page++) {
      const found = await client.offers({ ...query, after }, signal);
      for (const offer of found.offers.filter(fits)) byPoster.set(offer.key, offer);
      forged += found.forged;
      after = found.next ?? undefined;
    }
    const ranked = [...byPoster.values()].map((offer) => ({
      offer,
      rank: env.random.fraction() - Number(offer.online === true),
    }));
    return { offers: ranked.sort((a, b) => a.rank - b.rank).map(({ offer }) => offer), forged };
  }
}
