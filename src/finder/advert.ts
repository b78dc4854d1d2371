import { DAY } from '../base/clock.js';
import { UsageError } from '../base/errors.js';
import { exactDuration, exactSize } from '../base/exact-units.js';
import { plainText } from '../peer/contracts/contracts.js';
import { type Advert, offerIdSchema } from '../peer/contracts/offers.js';
import { FINDER_LIMITS as LIMITS } from './limits.js';

export const DEFAULT_LIFETIME_MS = 30 * DAY;
const TEXTS = ['name', 'region', 'note', 'contact'] as const;

/** What is wrong with which field. */
export type FieldErrors = Partial<Record<keyof Advert | 'lifetimeMs', string>>;

/** Names that differ only in case or in the form of their letters are one name. */
export const nameKey = (name: string): string => name.trim().normalize('NFKC').toLowerCase();

/** Text as someone typed or pasted it, on one line. */
export const oneLine = (text: string): string => plainText(text.replace(/\s+/g, ' '), Infinity);

export function tidyAdvert<T extends Advert>(advert: T): T {
  return { ...advert, ...Object.fromEntries(TEXTS.map((field) => [field, oneLine(advert[field])])) };
}

/** The rules that poster, finder and reader all apply. */
export function fieldErrorsOf(advert: Advert, lifetimeMs?: number): FieldErrors {
  const { name, minBytes, maxBytes, ratio, deleteDelayMs, contracts } = advert;
  const errors: FieldErrors = {};
  for (const field of TEXTS) {
    if (advert[field].length > LIMITS[field]) errors[field] = `The ${field} has more than ${LIMITS[field]} characters.`;
    else if (advert[field] !== oneLine(advert[field]))
      errors[field] = `The ${field} has control characters or stray spaces.`;
  }
  if (name === '') errors.name = 'The name is empty.';
  if (offerIdSchema.safeParse(nameKey(name)).success) errors.name = 'The name looks like the id of an offer.';
  if (minBytes > maxBytes) errors.minBytes = 'The minimum is above the maximum.';
  if (maxBytes < 1 || maxBytes > LIMITS.spaceBytes)
    errors.maxBytes = `The maximum must be above 0, and at most ${exactSize(LIMITS.spaceBytes)}.`;
  if (!(ratio >= LIMITS.lowestRatio && ratio <= LIMITS.highestRatio))
    errors.ratio = `The ratio must be from ${LIMITS.lowestRatio} to ${LIMITS.highestRatio}.`;
  if (deleteDelayMs > LIMITS.deleteDelayMs)
    errors.deleteDelayMs = `The delete delay must be at most ${exactDuration(LIMITS.deleteDelayMs)}.`;
  if (contracts < 1 || contracts > LIMITS.contractsOfOffer)
    errors.contracts = `An offer is good for 1 to ${LIMITS.contractsOfOffer} contracts.`;
  if (advert.talk === 'passive' && advert.listen === 'passive')
    errors.listen = 'With the talk and listen modes both passive, neither side would ever call.';
  if (lifetimeMs !== undefined && !(lifetimeMs > 0 && lifetimeMs <= LIMITS.lifetimeMs))
    errors.lifetimeMs = `The lifetime must be above 0, and at most ${exactDuration(LIMITS.lifetimeMs)}.`;
  return errors;
}

export function checkAdvert(advert: Advert, lifetimeMs?: number): void {
  const [error] = Object.values(fieldErrorsOf(advert, lifetimeMs));
  if (error) throw new UsageError(error);
}
