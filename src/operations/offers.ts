import { z } from 'zod';
import { isoDate } from '../base/dates.js';
import { DibsError, UsageError } from '../base/errors.js';
import { checkAdvert, DEFAULT_LIFETIME_MS, oneLine, tidyAdvert } from '../finder/advert.js';
import { FinderClient } from '../finder/client/client.js';
import { proposalFor } from '../finder/client/proposals.js';
import { FINDER_LIMITS } from '../finder/limits.js';
import { type OfferJson, offerJson } from '../finder/offer-json.js';
import { parseFinderUrl } from '../finder/url.js';
import { changeSetting } from '../node/change-setting.js';
import type { NodeWith } from '../node/parts.js';
import { formatAddress, parseAddress } from '../peer/addresses.js';
import { nodePeer } from '../peer/contracts/contracts.js';
import {
  advertSchema,
  missedTerm,
  modesFor,
  mostFor,
  offerModeSchema,
  type OwnOffer,
  type PartnerSearch,
  type Proposal,
} from '../peer/contracts/offers.js';
import type { Call } from './call.js';
import { operation } from './operation.js';
import { byteCount, milliseconds } from './params.js';
import { settle } from './work/settle.js';
import { finderOf, registerAt, type RegisteringNode } from './work/register-at.js';

const AT_FINDER = {
  /** By default the only one that the node has. */
  finder: z.string().optional(),
  /** Where this node can be dialled. It becomes the setting `announce`. */
  address: z.string().optional(),
};

export type OwnOfferJson = OfferJson & { finder: string; state: 'open' | 'taken' | 'expired' };
/** `peer` is the poster's name here, once it is one. */
export type ProposalJson = Omit<Proposal, 'expires' | 'reason'> & {
  expires: string;
  reason: string | null;
  peer: string | null;
};

const NO_DAEMON = 'Partners can reach this node only while the daemon runs: dibs start';

function ownOfferJson({ identity, env }: NodeWith<'env' | 'identity'>, offer: OwnOffer): OwnOfferJson {
  const state = offer.contracts < 1 ? 'taken' : offer.expires <= env.clock.now() ? 'expired' : 'open';
  return { ...offerJson({ ...offer, key: identity.fingerprint }), finder: offer.finder, state };
}

function proposalJson({ contracts }: NodeWith<'contracts'>, proposal: Proposal): ProposalJson {
  const peer = nodePeer(contracts.value, proposal.poster)?.name ?? null;
  return { ...proposal, expires: isoDate(proposal.expires), reason: proposal.reason ?? null, peer };
}

async function joinFinder(
  node: RegisteringNode,
  url: string,
  { address }: { address?: string },
  call: Call,
): Promise<void> {
  if (address !== undefined) await changeSetting(node, 'announce', formatAddress(parseAddress(address)));
  await registerAt(node, url, call);
}

/** Signs an offer, and posts it at a finder. */
export const offerPost = operation({
  callers: ['command'],
  params: {
    ...AT_FINDER,
    ...advertSchema.partial().shape,
    minBytes: byteCount,
    maxBytes: byteCount,
    lifetimeMs: milliseconds.optional(),
  },
  async run({ node, daemon }, params, call): Promise<OwnOfferJson> {
    const {
      minBytes,
      maxBytes,
      ratio = 1,
      contracts = 1,
      talk = 'any',
      listen = 'any',
      lifetimeMs = DEFAULT_LIFETIME_MS,
    } = params;
    const { name = '', region = '', note = '', contact = '', deleteDelayMs = node.settings.delete_delay } = params;
    const url = finderOf(node, params.finder);
    const advert = tidyAdvert({
      name,
      region,
      note,
      contact,
      minBytes,
      maxBytes,
      ratio,
      deleteDelayMs,
      talk,
      listen,
      contracts,
    });
    if (params.name !== undefined) checkAdvert(advert);
    const offer = node.market.newOffer(url, advert, lifetimeMs);
    await joinFinder(node, url, params, call);
    if (!node.finders.isReachableFrom(url)) {
      throw new DibsError(
        'This node cannot be dialled (listen = none) and that finder has no relay, so no proposal could reach it.\nAccept an offer instead: dibs offer list',
      );
    }
    await node.market.post(offer, call.signal);
    if (!daemon) call.notice(NO_DAEMON);
    return ownOfferJson(node, offer);
  },
});

/** Takes back an offer or a waiting proposal. It is then void, whether or not the finder could be told. */
export const offerWithdraw = operation({
  callers: ['command'],
  params: { name: z.string(), finder: z.string().optional() },
  async run({ node }, { name, finder }, call): Promise<{ offers: string[]; proposals: string[]; finderTold: boolean }> {
    const { offers, proposals } = await node.market.withdraw(
      name,
      finder === undefined ? undefined : parseFinderUrl(finder),
    );
    if (offers.length + proposals.length === 0) {
      throw new DibsError(
        `This node has no offer or waiting proposal named ${name}, and only its poster can withdraw an offer.\nSee: dibs offer list --mine`,
      );
    }
    let finderTold = true;
    for (const url of node.settings.finders.filter((each) => offers.some((offer) => offer.finder === each))) {
      await registerAt(node, url, call).catch((error: unknown) => {
        if (!(error instanceof DibsError)) throw error;
        finderTold = false;
        call.notice(
          `${error.message} It shows the offer until the daemon can tell it; proposals are refused meanwhile.`,
        );
      });
    }
    return { offers: offers.map((each) => each.name), proposals: proposals.map((each) => each.name), finderTold };
  },
  ending: ({ finderTold }) => (finderTold ? 'done' : 'partial'),
});

/** Proposes a contract to the poster of an offer, with sizes and modes from our side. A refusal is thrown. */
export const offerAccept = operation({
  callers: ['command', 'dashboard'],
  params: {
    ...AT_FINDER,
    name: z.string(),
    giveBytes: byteCount,
    getBytes: byteCount,
    talk: offerModeSchema.optional(),
    listen: offerModeSchema.optional(),
  },
  async run({ node, daemon }, params, call): Promise<ProposalJson> {
    const url = finderOf(node, params.finder);
    const offer = await new FinderClient(url, node.env.clock).offer(params.name, call.signal);
    const known = nodePeer(node.contracts.value, offer.key);
    if (offer.key === node.identity.fingerprint) throw new DibsError(`${offer.name} is your own offer.`);
    if (known)
      throw new DibsError(`${offer.name} is an offer of ${known.name}, who is a peer already. See: dibs peer edit`);
    const deleteDelayMs = Math.max(node.settings.delete_delay, offer.deleteDelayMs);
    const bid = { giveBytes: params.giveBytes, getBytes: params.getBytes, deleteDelayMs, ...modesFor(offer, params) };
    const refused = (reason: string | undefined): DibsError =>
      new DibsError(`The proposal for ${offer.name} is refused. ${reason}`);
    const missed = missedTerm(offer, bid);
    if (missed) throw refused(missed);
    await joinFinder(node, url, params, call);
    const proposal = await node.market.propose(proposalFor(offer, url, bid), call.signal);
    if (proposal.state === 'refused') throw refused(proposal.reason);
    if (proposal.state === 'accepted') await settle({ node, daemon }, call);
    else node.market.retries.retry();
    if (!daemon) call.notice(NO_DAEMON);
    return proposalJson(node, proposal);
  },
  ending: ({ state }) => (state === 'waiting' ? 'partial' : 'done'),
});

/** This node's own offers and proposals. */
export const offerMine = operation({
  callers: ['command'],
  params: {},
  run({ node }): Promise<{ offers: OwnOfferJson[]; proposals: ProposalJson[]; search: PartnerSearch | null }> {
    const { offers, proposals, search = null } = node.contracts.value;
    return Promise.resolve({
      offers: offers.map((offer) => ownOfferJson(node, offer)),
      proposals: proposals.map((proposal) => proposalJson(node, proposal)),
      search,
    });
  },
});

export interface AutoJson {
  wanted: number;
  partners: string[];
  /** The offer that stays up while the daemon looks on. */
  offer: string | null;
}

/** Accepts offers that fit, or posts one, until there are enough partners. */
export const offerAuto = operation({
  callers: ['command'],
  params: {
    ...AT_FINDER,
    peers: z.int(),
    giveBytes: byteCount,
    getBytes: byteCount,
    region: z.string().optional(),
    waitMs: milliseconds.optional(),
  },
  async run({ node, daemon }, params, call): Promise<AutoJson> {
    const { peers, giveBytes, getBytes, waitMs = 0 } = params;
    const { contracts, market, searcher, env } = node;
    const finder = finderOf(node, params.finder);
    if (peers < 1 || peers > FINDER_LIMITS.contractsOfOffer)
      throw new UsageError(`--peers takes 1 to ${FINDER_LIMITS.contractsOfOffer}.`);
    if (giveBytes === 0 || getBytes === 0) throw new UsageError('--give and --get must both be above 0.');
    const search = { finder, peers, giveBytes, getBytes, region: oneLine(params.region ?? '') };
    searcher.check(search);
    await joinFinder(node, finder, params, call);
    await searcher.begin(search);
    const forged = await searcher.round(call.signal).finally(() => searcher.searchLoop.retry());
    if (forged > 0)
      call.notice(`The finder showed ${forged} offers that are not what their posters signed. They were left out.`);
    if (waitMs > 0)
      await contracts.changes.until(() => !contracts.value.search, {
        signal: call.signal,
        limit: { clock: env.clock, ms: waitMs },
      });
    await settle({ node, daemon }, call);
    if (!daemon) call.notice(NO_DAEMON);
    const partners = contracts.value.peers.filter(({ id }) => market.partners().has(id)).map(({ name }) => name);
    return { wanted: peers, partners, offer: contracts.value.offers.find(({ auto }) => auto)?.name ?? null };
  },
  ending: ({ partners, wanted }) => (partners.length < wanted ? 'partial' : 'done'),
});

const OFFERS_AT_ONCE = 24;

export interface OfferPage {
  finder: string;
  /** `givesBytes` is the most that the poster would give. */
  offers: (OfferJson & { givesBytes: number })[];
  /** Offers left out, because their posters did not sign them so. */
  forged: number;
  next: string | null;
}

/** Other nodes' offers. Looking does not register this node at the finder. */
export const offerPage = operation({
  callers: ['dashboard'],
  params: { finder: z.string().optional(), region: z.string().optional(), after: z.string().optional() },
  async run({ node }, { finder, region, after }, call): Promise<OfferPage> {
    const { clock } = node.env;
    const client = new FinderClient(finderOf(node, finder), clock);
    const { offers, ...rest } = await client.offers({ region, after, limit: OFFERS_AT_ONCE }, call.signal);
    return {
      ...rest,
      finder: client.url,
      offers: offers
        .filter(({ key, expires }) => key !== node.identity.fingerprint && expires > clock.now())
        .map((offer) => ({ ...offerJson(offer), givesBytes: mostFor(offer.maxBytes, offer.ratio) })),
    };
  },
});
