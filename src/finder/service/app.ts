import { Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { type Clock, MINUTE } from '../../base/clock.js';
import type { Log } from '../../base/environment.js';
import { RateLimit } from '../../base/rate-limit.js';
import { FINDER_LIMITS } from '../limits.js';
import { API_PATH } from '../messages.js';
import { apiOf, type Finder } from './api.js';
import { problemPage } from './pages/layout.js';
import { pagesOf } from './pages/routes.js';
import { checkRate, Rejection, rejectionOf } from './rejection.js';
import { type Caller, callerAddressOf, callerOf, type HostingOptions, type Web } from './request.js';

const HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'no-referrer',
  'Cache-Control': 'no-store',
};

export interface AppOptions extends HostingOptions {
  requestsPerMinute: number;
  clock: Clock;
  log: Log;
}

/** The pages and the API behind the limits that all requests share. */
export function appOf(finder: Finder, options: AppOptions): Hono<Web> {
  const requests = new RateLimit(options.clock, options.requestsPerMinute, MINUTE / options.requestsPerMinute);
  const base = options.url === undefined ? '' : new URL(options.url).pathname.replace(/\/$/, '');
  // Some proxies take the finder's path off a request, and some leave it on.
  const getPath = ({ url }: Request): string => {
    const { pathname } = new URL(url);
    return (`${pathname}/`.startsWith(`${base}/`) ? pathname.slice(base.length) : pathname).replace(/\/$/, '') || '/';
  };
  const tooLarge = (): never => {
    throw new Rejection(413, `A request has at most ${FINDER_LIMITS.bodyBytes} bytes.`);
  };
  return new Hono<Web>({ getPath })
    .use(async (context, next) => {
      for (const [name, value] of Object.entries(HEADERS)) context.header(name, value);
      await next();
    })
    .get('/health', (context) => context.json({ status: 'ok' }))
    .use(async (context, next) => {
      checkRate(requests, callerAddressOf(context, options), 'requests');
      context.set('caller', callerOf(context, options));
      await next();
    })
    .post('*', bodyLimit({ maxSize: FINDER_LIMITS.bodyBytes, onError: tooLarge }))
    .route(API_PATH, apiOf(finder))
    .route('/', pagesOf(finder, options.clock))
    .all('*', () => {
      throw new Rejection(404, 'There is nothing at this address.');
    })
    .onError((err, context) => {
      const known = rejectionOf(err);
      if (!known && !context.req.raw.signal.aborted) options.log.error({ err }, 'A request failed');
      const { status, message, details } = known ?? new Rejection(500, 'The finder failed. Its log says why.');
      if (details.retryAfter) context.header('Retry-After', String(details.retryAfter));
      if (status === 413) context.header('Connection', 'close');
      if (context.req.path.startsWith('/api/')) return context.json({ error: message, ...details }, status);
      return context.html(
        problemPage((context.var.caller as Caller | undefined)?.base ?? base, status, message),
        status,
      );
    });
}
