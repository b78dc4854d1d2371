import { html } from 'hono/html';
import { isoDate } from '../../../base/dates.js';
import { exactDuration, exactSize } from '../../../base/exact-units.js';
import { plural } from '../../../base/text.js';
import { mostFor } from '../../../peer/contracts/offers.js';
import type { Sort } from '../../messages.js';
import type { Offer } from '../../statements.js';
import { shortRatio, spaceGiven, spaceWanted } from '../../wording.js';
import type { Caller } from '../request.js';
import { command, field, type Html, page, terms } from './layout.js';

const SORT_LABELS: Record<Sort, string> = {
  newest: 'Newest',
  space: 'Most space',
  ratio: 'Best ratio',
  expires: 'Ending soonest',
};

export interface Shown {
  offer: Offer;
  online: boolean | null;
}

const presence = (online: boolean | null): Html | false =>
  online !== null && html`<span class="badge ${online && 'good'}">${online ? 'Online' : 'Away'}</span>`;

function card({ offer, online }: Shown, link: string): Html {
  return html`<li class="card">
    <div class="row">
      <h3><a href="${link}">${offer.name}</a></h3>
      ${presence(online)}
    </div>
    <p class="region soft">${offer.region || 'No region given'}</p>
    <dl>
      <div>
        <dt>Wants</dt>
        <dd>${spaceWanted(offer)}</dd>
      </div>
      <div>
        <dt>Gives up to</dt>
        <dd>${spaceGiven(offer)}</dd>
      </div>
      <div>
        <dt>Delete delay</dt>
        <dd>${exactDuration(offer.deleteDelayMs)}</dd>
      </div>
      <div>
        <dt>Ratio</dt>
        <dd>${shortRatio(offer.ratio)}</dd>
      </div>
    </dl>
    ${offer.note && html`<p>${offer.note}</p>`}
  </li>`;
}

export interface Listing {
  /** As they were typed. */
  fields: Record<string, string>;
  offers: Shown[];
  next: string | null;
  total: number;
  problem?: string;
}

export function listPage({ base, url }: Caller, { fields, offers, next, total, problem }: Listing): Html {
  const { region = '', give = '', get = '', sort = '', limit = '', after } = fields;
  const queryOf = (some: Record<string, string>): string => {
    const query = new URLSearchParams(Object.entries(some).filter(([, value]) => value.trim() !== '')).toString();
    return query && `?${query}`;
  };
  const pageAt = (cursor: string): string => `${base}/${queryOf({ region, give, get, sort, limit, after: cursor })}`;
  const isFiltered = queryOf({ region, give, get }) !== '';
  return page(
    base,
    'Offers',
    html`<h1>Swap disk space for your backup</h1>
      <p class="lead">
        Partners keep encrypted pieces of each other's files. Pick offers below, or let dibs find six partners for you:
      </p>
      ${command('dibs', 'offer', 'auto', '--finder', url, '--peers', '6', '--give', '50GB', '--get', '50GB')}
      <form class="card filters" action="${base}/" role="search" aria-label="Offers">
        ${field({ name: 'region', label: 'Region', value: region })}
        ${field({ name: 'give', label: 'I give, like 50GB', value: give })}
        ${field({ name: 'get', label: 'I want, like 50GB', value: get })}
        ${field({ name: 'sort', label: 'Sort by', value: sort, choices: Object.entries(SORT_LABELS) })}
        <button>Show offers</button>
      </form>
      ${problem && html`<p class="card bad" role="alert">${problem}</p>`}
      <div class="row">
        <h2>${isFiltered ? `Matches among ${plural(total, 'offer')}` : plural(total, 'offer')}</h2>
        ${isFiltered && html`<a href="${base}/">Clear the filters</a>`}
      </div>
      ${
        offers.length > 0
          ? html`<ul class="offers">
              ${offers.map((shown) => card(shown, `${base}/offers/${shown.offer.id}${queryOf({ give, get })}`))}
            </ul>`
          : !problem &&
            html`<p class="card">
              ${isFiltered ? 'No offer matches.' : 'There is no offer here.'}
              <a href="${base}/register">Post your own</a>, and let partners come to you.
            </p>`
      }
      ${
        (after ?? next) &&
        html`<nav class="row" aria-label="Pages">
          <span>${after && html`<a class="button plain" href="${pageAt('')}">First page</a>`}</span>
          ${next && html`<a class="button plain" rel="next" href="${pageAt(next)}">Next page</a>`}
        </nav>`
      }`,
  );
}

/** @param wish What the reader would give and get. It is brought within the offer's terms. */
export function offerPage(
  { base, url }: Caller,
  { offer, online }: Shown,
  wish: { giveBytes?: number; getBytes?: number },
): Html {
  const giveBytes = Math.max(offer.minBytes, Math.min(offer.maxBytes, wish.giveBytes ?? Infinity));
  const getBytes = Math.min(mostFor(giveBytes, offer.ratio), wish.getBytes ?? Infinity);
  const give = exactSize(giveBytes, '');
  const get = exactSize(getBytes, '');
  // Shells differ in how they quote, so a name that needs quoting gives way to the id.
  const reference = /^\w[\w.-]*$/.test(offer.name) ? offer.name : offer.id;
  return page(
    base,
    offer.name,
    html`<div class="narrow">
      <div class="row">
        <h1>${offer.name}</h1>
        ${presence(online)}
      </div>
      <div class="card">
        ${terms(offer, ['Expires', `${isoDate(offer.expires).slice(0, 16).replace('T', ' ')} UTC`], ['Key', offer.key])}
      </div>
      <section class="card">
        <h2>Accept this offer</h2>
        <p>
          Run this where dibs runs. You give ${exactSize(giveBytes)} and get ${exactSize(getBytes)}. If the poster is
          away, your proposal waits.
        </p>
        ${command('dibs', 'offer', 'accept', reference, '--finder', url, '--give', give, '--get', get)}
        <form class="filters">
          ${field({ name: 'give', label: 'I give', value: give })}
          <button class="plain">Update</button>
        </form>
      </section>
    </div>`,
  );
}
