import { Hono } from 'hono';
import { type Clock, HOUR } from '../../../base/clock.js';
import { UsageError } from '../../../base/errors.js';
import { RateLimit } from '../../../base/rate-limit.js';
import { advertSchema } from '../../../peer/contracts/offers.js';
import { FINDER_LIMITS } from '../../limits.js';
import { codeKey } from '../../messages.js';
import type { Finder } from '../api.js';
import type { Listed } from '../registry.js';
import { checkRate } from '../rejection.js';
import { queryOf, type Web } from '../request.js';
import { ASSETS } from './assets.js';
import { listPage, offerPage, type Shown } from './offers.js';
import { BLANK_FORM, readForm } from './register-form.js';
import { draftPage, formPage } from './register.js';

const PAGE_SIZE = 24;

export function pagesOf(finder: Finder, clock: Clock): Hono<Web> {
  const { registry, drafts } = finder;
  const forms = new RateLimit(clock, FINDER_LIMITS.newcomersPerHour, HOUR / FINDER_LIMITS.newcomersPerHour);
  const shown = ({ offer }: Listed): Shown => ({ offer, online: finder.isOnline(offer.key) });
  const pages = new Hono<Web>();
  for (const [name, { type, text }] of Object.entries(ASSETS)) {
    pages.get(`/${name}`, (context) =>
      context.body(text, 200, { 'Content-Type': type, 'Cache-Control': 'max-age=3600' }),
    );
  }
  return pages
    .get('/', async (context) => {
      const empty = { fields: context.req.query(), total: registry.index.size, offers: [], next: null };
      try {
        const { offers, next } = await registry.page(queryOf(empty.fields, PAGE_SIZE));
        return await context.html(listPage(context.var.caller, { ...empty, offers: offers.map(shown), next }));
      } catch (error) {
        if (!(error instanceof UsageError)) throw error;
        return context.html(listPage(context.var.caller, { ...empty, problem: error.message }), 400);
      }
    })
    .get('/offers/:reference', async (context) => {
      const listed = await registry.offer(context.req.param('reference'));
      return context.html(offerPage(context.var.caller, shown(listed), queryOf(context.req.query(), 1)));
    })
    .get('/register', (context) => context.html(formPage(context.var.caller, BLANK_FORM)))
    .post('/register', async (context) => {
      const { caller } = context.var;
      const { form, errors, advert, lifetimeMs } = readForm(new URLSearchParams(await context.req.text()));
      if (registry.index.find(advert.name)) errors.name ??= 'There is an offer of that name already.';
      if (Object.keys(errors).length > 0) return context.html(formPage(caller, form, errors), 400);
      checkRate(forms, caller.address, 'forms');
      return context.redirect(
        `${caller.base}/register/${await drafts.add(advertSchema.parse(advert), lifetimeMs)}`,
        303,
      );
    })
    .get('/register/:code', (context) => {
      const code = codeKey(context.req.param('code'));
      return context.html(draftPage(context.var.caller, code, drafts.get(code)));
    });
}
