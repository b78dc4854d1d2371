import { isoDate } from '../base/dates.js';
import { type Advert, advertSchema } from '../peer/contracts/offers.js';

/** An offer as commands print it. `key` is the poster's fingerprint. */
export type OfferJson = Advert & { id: string; key: string; posted: string; expires: string };

export function offerJson(offer: Advert & { id: string; key: string; posted: number; expires: number }): OfferJson {
  const { id, key, posted, expires } = offer;
  return { id, key, ...advertSchema.parse(offer), posted: isoDate(posted), expires: isoDate(expires) };
}
