import type { State } from '../../base/state-file.js';
import { enterContract } from '../../peer/contracts/admission.js';
import { type Contracts, nodePeer } from '../../peer/contracts/contracts.js';
import { type Bid, missedTerm, type OwnOffer, type Proposal } from '../../peer/contracts/offers.js';
import { Refusal } from '../../peer/holder.js';
import type { Network } from '../../peer/network.js';
import type { Hello } from '../../peer/wire/hello.js';
import type { Offer } from '../statements.js';

/** A final refusal: the proposer does not try again. */
export const refusal = (message: string): Refusal => new Refusal('offer', message);

export function proposalFor(offer: Offer, finder: string, bid: Bid): Proposal {
  const { id, name, key: poster, deleteDelayMs: promisedDelayMs, expires } = offer;
  return { ...bid, offer: id, name, finder, poster, promisedDelayMs, expires, state: 'waiting' };
}

/**
 * The poster's side: makes the contract if the proposal in `hello` fits, and uses up one place of the offer. Both
 * happen in one change of the contracts, so two proposers cannot take the same place.
 * @throws Refusal
 */
export function takeProposal(
  contracts: Contracts,
  hello: Hello,
  now: number,
  hasRoom: (offer: OwnOffer) => boolean,
): void {
  const { proposal, terms, fingerprint, guest } = hello;
  if (!proposal || !terms || guest) throw new Refusal('invalid', 'That is no whole proposal.');
  const known = nodePeer(contracts, fingerprint);
  // A proposer whose contract we have stored sends the proposal again if our answer was lost. That is accepted.
  if (known?.tookOffer === proposal.offer) return;
  if (known) throw refusal('It has a contract with you already.');
  const offer = contracts.offers.find(({ id }) => id === proposal.offer);
  if (!offer) throw refusal('The offer has been withdrawn.');
  if (offer.expires <= now) throw refusal('The offer has expired.');
  if (offer.contracts < 1 || !hasRoom(offer))
    throw refusal('The offer has been taken: it is good for no more contracts.');
  const listen = terms.passive ? 'passive' : 'active';
  const missed = missedTerm(offer, { ...terms, ...proposal, listen });
  if (missed) throw refusal(missed);
  offer.contracts--;
  enterContract(contracts, hello, {
    giveBytes: proposal.getBytes,
    deleteDelayMs: offer.deleteDelayMs,
    mode: listen,
    ourMode: proposal.talk,
    tookOffer: offer.id,
  });
}

/**
 * The proposer's side: calls the poster, and makes the contract if the poster signs its terms.
 * @throws Refusal, or Unreachable
 */
export async function sendProposal(
  proposal: Proposal,
  network: Network,
  contracts: State<Contracts>,
  signal: AbortSignal,
): Promise<void> {
  const { offer, poster, giveBytes, getBytes, deleteDelayMs, talk, listen } = proposal;
  const facts = {
    ...network.factsFor(poster),
    terms: { giveBytes, deleteDelayMs, passive: listen === 'passive' },
    proposal: { offer, getBytes, talk },
  };
  const beforeServing = (hello: Hello): Promise<void> => {
    if (hello.guest) throw new Refusal('busy', 'It takes no new peers now.');
    if (!hello.terms || hello.terms.giveBytes < getBytes || hello.terms.deleteDelayMs < proposal.promisedDelayMs)
      throw refusal('It answered with worse terms than it offered, so no contract was made.');
    return contracts.update((draft) =>
      enterContract(draft, hello, { giveBytes, deleteDelayMs, mode: talk, ourMode: listen }),
    );
  };
  await network.dial([], { expect: poster, facts, beforeServing }, signal);
}
