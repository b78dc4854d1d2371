import { DibsError } from '../base/errors.js';
import { FinderClient } from '../finder/client/client.js';
import { type OfferJson, offerJson } from '../finder/offer-json.js';
import { mostFor } from '../peer/contracts/offers.js';
import { type Spread, spreadOf } from '../status/spread.js';
import type { Call, Context, DashboardLink } from './call.js';
import { finderOf } from './finders.js';
import { lookAround } from './node.js';

const OFFERS_AT_ONCE = 24;

function dashboardOpen({ node, daemon }: Context): Promise<DashboardLink> {
  if (!daemon) throw new DibsError('The daemon serves the dashboard, and is not running. Run: dibs start');
  return daemon.dashboard.link({ node, daemon });
}

async function dashboardClose({ daemon }: Context): Promise<{ closed: boolean }> {
  return { closed: (await daemon?.dashboard.close()) ?? false };
}

async function spread(context: Context, _: object, call: Call): Promise<Spread> {
  await lookAround(context, call);
  return spreadOf(context.node);
}

export interface OfferPage {
  finder: string;
  /** `givesBytes` is the most that the poster would give. */
  offers: (OfferJson & { givesBytes: number })[];
  /** Offers left out, because their posters did not sign them so. */
  forged: number;
  next: string | null;
}

/** Other nodes' offers. Looking does not register this node at the finder. */
async function offerPage(
  { node }: Context,
  { finder, region, after }: { finder?: string; region?: string; after?: string },
  call: Call,
): Promise<OfferPage> {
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
}

export const DASHBOARD_CALLS = { dashboardOpen, dashboardClose, spread, offerPage };
