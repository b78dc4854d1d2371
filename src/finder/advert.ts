import { DAY } from '../base/clock.js';
import { UsageError } from '../base/errors.js';
import { exactDuration, exactSize } from '../base/exact-units.js';
import { plainText } from '../peer/contracts/contracts.js';
import { type Advert, offerIdSchema } from '../peer/contracts/offers.js';
import { FINDER_LIMITS as LIMITS } from './limits.js';

export const DEFAULT_LIFETIME_MS = 30 * DAY;
const TEXTS = ['name', 'region', 'note', 'contact'] as const;

/** What is wrong with which field. */
export type Faults = Partial<Record<keyof Advert | 'lifetimeMs', string>>;

/** Names that differ only in case or in the form of their letters are one name. */
export const nameKey = (name: string): string => name.trim().normalize('NFKC').toLowerCase();

/** Text as someone typed or pasted it, on one line. */
export const tidy = (text: string): string => plainText(text.replace(/\s+/g, ' '), Infinity);

export function tidyAdvert<T extends Advert>(advert: T): T {
  return { ...advert, ...Object.fromEntries(TEXTS.map((field) => [field, tidy(advert[field])])) };
}

/** The rules that poster, finder and reader all apply. */
export function faultsOf(advert: Advert, lifetimeMs?: number): Faults {
  const { name, minBytes, maxBytes, ratio, deleteDelayMs, contracts } = advert;
  const faults: Faults = {};
  for (const field of TEXTS) {
    if (advert[field].length > LIMITS[field]) faults[field] = `The ${field} has more than ${LIMITS[field]} characters.`;
    else if (advert[field] !== tidy(advert[field]))
      faults[field] = `The ${field} has control characters or stray spaces.`;
  }
  if (name === '') faults.name = 'The name is empty.';
  if (offerIdSchema.safeParse(nameKey(name)).success) faults.name = 'The name looks like the id of an offer.';
  if (minBytes > maxBytes) faults.minBytes = 'The minimum is above the maximum.';
  if (maxBytes < 1 || maxBytes > LIMITS.spaceBytes)
    faults.maxBytes = `The maximum must be above 0, and at most ${exactSize(LIMITS.spaceBytes)}.`;
  if (!(ratio >= LIMITS.lowestRatio && ratio <= LIMITS.highestRatio))
    faults.ratio = `The ratio must be from ${LIMITS.lowestRatio} to ${LIMITS.highestRatio}.`;
  if (deleteDelayMs > LIMITS.deleteDelayMs)
    faults.deleteDelayMs = `The delete delay must be at most ${exactDuration(LIMITS.deleteDelayMs)}.`;
  if (contracts < 1 || contracts > LIMITS.contractsOfOffer)
    faults.contracts = `An offer is good for 1 to ${LIMITS.contractsOfOffer} contracts.`;
  if (advert.talk === 'passive' && advert.listen === 'passive')
    faults.listen = 'With the talk and listen modes both passive, neither side would ever call.';
  if (lifetimeMs !== undefined && !(lifetimeMs > 0 && lifetimeMs <= LIMITS.lifetimeMs))
    faults.lifetimeMs = `The lifetime must be above 0, and at most ${exactDuration(LIMITS.lifetimeMs)}.`;
  return faults;
}

export function checkAdvert(advert: Advert, lifetimeMs?: number): void {
  const [fault] = Object.values(faultsOf(advert, lifetimeMs));
  if (fault) throw new UsageError(fault);
}
