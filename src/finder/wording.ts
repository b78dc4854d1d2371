import { exactDuration, exactSize } from '../base/exact-units.js';
import { formatSize } from '../base/units.js';
import { type Advert, mostFor, type OfferTerms } from '../peer/contracts/offers.js';

const MODES = { any: 'as the partner wishes', active: 'yes', passive: 'never' };

export function spaceWanted({ minBytes, maxBytes }: OfferTerms): string {
  return minBytes === maxBytes ? exactSize(maxBytes) : `${exactSize(minBytes)} to ${exactSize(maxBytes)}`;
}

export const spaceGiven = ({ maxBytes, ratio }: OfferTerms): string => formatSize(mostFor(maxBytes, ratio));
export const shortRatio = (ratio: number): string => String(Number(ratio.toPrecision(3)));

/** An offer's terms as rows of a table, in the same words on a page and in a terminal. */
export function termRows(offer: Advert): [string, string][] {
  const rows: [string, string][] = [
    ['Wants', spaceWanted(offer)],
    ['Gives', `up to ${spaceGiven(offer)}`],
    ['Ratio', `gets at least ${shortRatio(offer.ratio)} GB for each GB that it gives`],
    ['Delete delay', exactDuration(offer.deleteDelayMs)],
    ['Calls its partner', `${MODES[offer.talk]} (talk ${offer.talk})`],
    ['Takes calls', `${MODES[offer.listen]} (listen ${offer.listen})`],
    ['Contracts', String(offer.contracts)],
    ['Region', offer.region],
    ['Note', offer.note],
    ['Contact', offer.contact],
  ];
  return rows.filter(([, value]) => value !== '');
}
