import { toHex } from '../../base/bytes.js';
import { DAY } from '../../base/clock.js';
import { forEachAtOnce } from '../../base/concurrency.js';
import { DibsError, reasonOf } from '../../base/errors.js';
import type { Fingerprint } from '../../base/ids.js';
import { RetryLoop } from '../../base/retry-loop.js';
import { type Contracts, nodePeer } from '../../peer/contracts/contracts.js';
import type { Advert, OwnOffer, Proposal } from '../../peer/contracts/offers.js';
import { Refusal, Unreachable } from '../../peer/holder.js';
import type { Network } from '../../peer/network.js';
import type { Hello } from '../../peer/wire/hello.js';
import { Dismissed } from '../../peer/wire/session.js';
import { checkAdvert, nameKey } from '../advert.js';
import { offerIdOf } from '../statements.js';
import type { Finders } from './finders.js';
import { sendProposal, takeProposal } from './proposals.js';
import type { LocalNode } from './registration.js';

/**
 * An expired offer is kept this long, so that a late proposer is told why it is refused, and the user can see what
 * became of it.
 */
const KEEP_EXPIRED_MS = 30 * DAY;
const MAX_PROPOSALS = 100;
const AT_ONCE = 4;

/** This node's offers and proposals. They live with the contracts, so a restart loses none. */
export class Market {
  /** Sends waiting proposals again. */
  readonly retries: RetryLoop;
  /** The posters that a proposal is on its way to. */
  readonly #proposingTo = new Set<Fingerprint>();
  /** The proposers whose contract is being stored. */
  readonly #accepting = new Set<Fingerprint>();

  constructor(
    readonly node: LocalNode,
    private readonly network: Network,
    readonly finders: Finders,
  ) {
    const waiting = (): Proposal[] => node.contracts.value.proposals.filter(({ state }) => state === 'waiting');
    const work = async (signal: AbortSignal): Promise<boolean> => {
      const retry = async ({ offer }: Proposal): Promise<void> => {
        // It may have been withdrawn or replaced while those ahead of it were tried.
        const current = waiting().find((each) => each.offer === offer);
        if (current) await this.#retry(current, signal);
      };
      if (!node.isGuest()) await forEachAtOnce(waiting(), AT_ONCE, retry);
      return waiting().length === 0;
    };
    this.retries = new RetryLoop(node.env, { work, retryMs: () => node.settings().pollIntervalMs });
  }

  /** The peers that hold shards for us, or are about to. */
  partners(contracts = this.node.contracts.value): Set<string> {
    const peers = contracts.peers.filter(
      (peer) =>
        peer.kind === 'node' &&
        !peer.retiring &&
        peer.getBytes > 0 &&
        this.network.stateOf(peer).presence !== 'dismissed',
    );
    return new Set(peers.map(({ id }) => id));
  }

  /** Whether the search for partners has room for this one, even if every proposal that is under way is accepted. */
  hasRoomFor(partner: Fingerprint, contracts = this.node.contracts.value): boolean {
    const all = new Set([...this.partners(contracts), ...this.#proposingTo, ...this.#accepting, partner]);
    return all.size <= (contracts.search?.peers ?? 0);
  }

  /** Makes the contract that a caller proposes for one of our offers. @throws Refusal */
  async onProposal(hello: Hello): Promise<void> {
    const { contracts, env } = this.node;
    const { fingerprint } = hello;
    const take = (draft: Contracts): void => {
      takeProposal(draft, hello, env.clock.now(), ({ auto }) => !auto || this.hasRoomFor(fingerprint, draft));
      this.#accepting.add(fingerprint);
    };
    await contracts.update(take).finally(() => this.#accepting.delete(fingerprint));
  }

  /** @param advert Without a name, it gets one from its id. */
  newOffer(finder: string, advert: Advert, lifetimeMs: number, auto = false): OwnOffer {
    const { identity, env } = this.node;
    const nonce = toHex(env.random.bytes(16));
    const id = offerIdOf(identity.fingerprint, nonce);
    const posted = Math.floor(env.clock.now());
    const offer = {
      ...advert,
      name: advert.name || `offer-${id.slice(0, 8)}`,
      id,
      nonce,
      finder,
      posted,
      expires: posted + lifetimeMs,
      auto,
    };
    checkAdvert(offer, lifetimeMs);
    return offer;
  }

  /** Stores an offer and publishes it. If the finder refuses it or cannot be reached, the offer is removed again. */
  async post(offer: OwnOffer, signal: AbortSignal): Promise<void> {
    await this.node.contracts.update((draft) => {
      draft.offers = [...draft.offers.filter(({ expires }) => expires > offer.posted - KEEP_EXPIRED_MS), offer];
    });
    try {
      const refusal = (await this.finders.registrationAt(offer.finder).publish(signal)).get(offer.id);
      if (refusal) throw refusal;
    } catch (error) {
      await this.node.contracts.update((draft) => {
        draft.offers = draft.offers.filter(({ id }) => id !== offer.id);
      });
      throw error;
    }
  }

  /** Takes back our open offers and waiting proposals of that name or id. An offer of a search ends the search. */
  async withdraw(
    reference: string,
    finder: string | undefined,
  ): Promise<{ offers: OwnOffer[]; proposals: Proposal[] }> {
    const isMeant = (each: { name: string; finder: string }, id: string): boolean =>
      each.finder === (finder ?? each.finder) && [id, nameKey(each.name)].includes(nameKey(reference));
    const found = { offers: [] as OwnOffer[], proposals: [] as Proposal[] };
    await this.node.contracts.update((draft) => {
      found.offers = draft.offers.filter((offer) => isMeant(offer, offer.id));
      found.proposals = draft.proposals.filter((each) => each.state === 'waiting' && isMeant(each, each.offer));
      draft.offers = draft.offers.filter((each) => !found.offers.includes(each));
      draft.proposals = draft.proposals.filter((each) => !found.proposals.includes(each));
      if (found.offers.some(({ auto }) => auto)) delete draft.search;
    });
    return found;
  }

  /** Sends a proposal, which waits and is sent again for as long as the poster is away. */
  async propose(proposal: Proposal, signal: AbortSignal): Promise<Proposal> {
    await this.node.contracts.update((draft) => {
      const others = draft.proposals.filter(({ offer }) => offer !== proposal.offer);
      // When the list is full, the oldest proposal that is no longer waiting makes room.
      const evicted = others.length < MAX_PROPOSALS ? undefined : others.find(({ state }) => state !== 'waiting');
      if (others.length >= MAX_PROPOSALS && !evicted)
        throw new DibsError(`${MAX_PROPOSALS} proposals are waiting. Take one back with: dibs offer withdraw NAME`);
      draft.proposals = [...others.filter((each) => each !== evicted), proposal];
    });
    return this.#retry(proposal, signal);
  }

  /** Sends a proposal once, and returns its outcome. The proposal is not stored, but a contract that results is. */
  async attempt(proposal: Proposal, signal: AbortSignal): Promise<Proposal> {
    const { contracts, env } = this.node;
    if (proposal.expires <= env.clock.now()) return { ...proposal, state: 'refused', reason: 'The offer has expired.' };
    this.#proposingTo.add(proposal.poster);
    try {
      await sendProposal(proposal, this.network, contracts, signal);
      return { ...proposal, state: 'accepted', reason: undefined };
    } catch (error) {
      if (!(error instanceof Refusal || error instanceof Unreachable)) throw error;
      const isFinal = error instanceof Dismissed || (error instanceof Refusal && error.code === 'offer');
      return { ...proposal, state: isFinal ? 'refused' : 'waiting', reason: reasonOf(error) };
    } finally {
      this.#proposingTo.delete(proposal.poster);
    }
  }

  async #retry(proposal: Proposal, signal: AbortSignal): Promise<Proposal> {
    const outcome = await this.attempt(proposal, signal);
    await this.node.contracts.update((draft) => {
      // Another try, or a proposal of the poster's that crossed ours, may have made the contract.
      if (nodePeer(draft, proposal.poster)) Object.assign(outcome, { state: 'accepted', reason: undefined });
      draft.proposals = draft.proposals.map((each) =>
        each.offer === proposal.offer ? { ...each, state: outcome.state, reason: outcome.reason } : each,
      );
    });
    return outcome;
  }
}
