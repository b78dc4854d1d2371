import { z } from 'zod';
import { exactDuration, exactSize } from '../../base/exact-units.js';
import type { Fingerprint } from '../../base/ids.js';
import { countSchema, hexSchema } from '../../base/records.js';

/** `talk` is whether the writer dials the other side, `listen` whether the other side may dial it. */
export const modeSchema = z.enum(['active', 'passive']);
export const offerModeSchema = z.enum(['any', 'active', 'passive']);
export const offerIdSchema = hexSchema(20);

/** The poster wants between `minBytes` and `maxBytes` from a partner, and at least `ratio` times what it gives. */
const offerTermsSchema = z.object({
  minBytes: countSchema,
  maxBytes: countSchema,
  ratio: z.number(),
  /** What both sides promise, at least. */
  deleteDelayMs: countSchema,
  talk: offerModeSchema,
  listen: offerModeSchema,
});
export type OfferTerms = z.infer<typeof offerTermsSchema>;
export type OfferMode = z.infer<typeof offerModeSchema>;

/** All that a poster says in public. */
export const advertSchema = offerTermsSchema.extend({
  name: z.string(),
  region: z.string(),
  note: z.string(),
  contact: z.string(),
  /** How many more contracts it is good for. */
  contracts: countSchema,
});
export type Advert = z.infer<typeof advertSchema>;

/** The terms of a proposal, from the proposer's side. */
const bidSchema = z.object({
  giveBytes: countSchema,
  getBytes: countSchema,
  deleteDelayMs: countSchema,
  talk: modeSchema,
  listen: modeSchema,
});
export type Bid = z.infer<typeof bidSchema>;

export const ownOfferSchema = advertSchema.extend({
  id: offerIdSchema,
  nonce: hexSchema(32),
  finder: z.string(),
  posted: z.number(),
  expires: z.number(),
  /** The search for partners posted it, and keeps its number of contracts right. */
  auto: z.boolean(),
});
export type OwnOffer = z.infer<typeof ownOfferSchema>;

export const proposalSchema = bidSchema.extend({
  offer: offerIdSchema,
  name: z.string(),
  finder: z.string(),
  poster: hexSchema<Fingerprint>(40),
  /** The delete delay that the offer promised. */
  promisedDelayMs: countSchema,
  expires: z.number(),
  state: z.enum(['waiting', 'accepted', 'refused']),
  reason: z.string().optional(),
});
export type Proposal = z.infer<typeof proposalSchema>;

/** What `offer auto` still looks for. */
export const searchSchema = z.object({
  finder: z.string(),
  peers: countSchema,
  giveBytes: countSchema,
  getBytes: countSchema,
  /** Only offers from there; its own offer says so too. */
  region: z.string(),
});
export type PartnerSearch = z.infer<typeof searchSchema>;

/** The most that the poster gives for `giveBytes`. */
export function mostFor(giveBytes: number, ratio: number): number {
  const near = Math.round(giveBytes / ratio);
  return giveBytes / near >= ratio ? near : Math.max(0, near - 1);
}

/** The modes that suit an offer, where the proposer has no wish. */
export function modesFor(
  offer: OfferTerms,
  wish: { talk?: OfferMode; listen?: OfferMode },
): Pick<Bid, 'talk' | 'listen'> {
  const choose = (...modes: (OfferMode | undefined)[]): Bid['talk'] =>
    modes.find((mode) => mode === 'active' || mode === 'passive') ?? 'active';
  return { talk: choose(wish.talk, offer.listen), listen: choose(wish.listen, offer.talk) };
}

/** The first term of the offer that a proposal misses, in words for the proposer. */
export function missedTerm(offer: OfferTerms, bid: Bid): string | undefined {
  const give = exactSize(bid.giveBytes);
  const get = exactSize(bid.getBytes);
  if (bid.giveBytes < offer.minBytes) return `Its minimum is ${exactSize(offer.minBytes)}, and you give ${give}.`;
  if (bid.giveBytes > offer.maxBytes) return `Its maximum is ${exactSize(offer.maxBytes)}, and you give ${give}.`;
  const most = mostFor(bid.giveBytes, offer.ratio);
  if (bid.getBytes > most) {
    return `Its ratio is ${offer.ratio}: for ${give} it gives at most ${exactSize(most)}, and you ask for ${get}.`;
  }
  if (bid.deleteDelayMs < offer.deleteDelayMs) {
    return `Its delete delay is ${exactDuration(offer.deleteDelayMs)}, and you promise ${exactDuration(bid.deleteDelayMs)}.`;
  }
  if (offer.talk !== 'any' && offer.talk !== bid.listen)
    return `Its talk mode is ${offer.talk}, so your listen mode must be ${offer.talk} too.`;
  if (offer.listen !== 'any' && offer.listen !== bid.talk)
    return `Its listen mode is ${offer.listen}, so your talk mode must be ${offer.listen} too.`;
  if (bid.talk === 'passive' && bid.listen === 'passive')
    return 'With the talk and listen modes both passive, neither side would ever call.';
  return undefined;
}
