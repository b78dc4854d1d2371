import { type Context, Hono } from 'hono';
import { VERSION } from '../../base/version.js';
import { FINDER_LIMITS } from '../limits.js';
import type { FinderInfo } from '../messages.js';
import { parseJson } from '../statements.js';
import type { Drafts } from './drafts.js';
import type { Listed, Registry } from './registry.js';
import { queryOf, type Web } from './request.js';

const PAGE_SIZE = 50;

/** What the API and the pages serve. */
export interface Finder {
  registry: Registry;
  drafts: Drafts;
  relay: FinderInfo['relay'];
  /** Whether that key is at the relay. Null where there is none. */
  isOnline(key: string): boolean | null;
}

const bodyOf = async ({ req }: Context<Web>): Promise<unknown> => parseJson(await req.text(), 'The body');

/** Version 1 of the JSON API, as docs/running-a-finder.md describes it. */
export function apiOf(finder: Finder): Hono<Web> {
  const { registry, drafts, relay } = finder;
  const jsonOf = ({ offer, signed }: Listed): object => ({
    id: offer.id,
    online: finder.isOnline(offer.key),
    ...signed,
  });
  const handlerFor = (method: 'register' | 'leave' | 'withdraw') => async (context: Context<Web>) => {
    await registry[method](await bodyOf(context), context.var.caller);
    return context.json({});
  };
  return new Hono<Web>()
    .get('/', (context) =>
      context.json({ version: VERSION, relay, offers: registry.index.size, limits: FINDER_LIMITS }),
    )
    .get('/offers', async (context) => {
      const { offers, next } = await registry.page(queryOf(context.req.query(), PAGE_SIZE));
      return context.json({ offers: offers.map(jsonOf), next });
    })
    .get('/offer', async (context) => context.json(jsonOf(await registry.offer(context.req.query('name') ?? ''))))
    .post('/offers', async (context) => {
      const offer = await registry.post(await bodyOf(context), context.var.caller);
      await drafts.fulfil(offer);
      return context.json({ id: offer.id });
    })
    .post('/withdrawals', handlerFor('withdraw'))
    .get('/nodes/:key', async (context) =>
      context.json(await registry.node(context.req.param('key').toLowerCase(), context.var.caller.url)),
    )
    .post('/nodes', handlerFor('register'))
    .post('/leave', handlerFor('leave'))
    .get('/drafts/:code', (context) => context.json(drafts.get(context.req.param('code'))));
}
