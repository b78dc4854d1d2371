import type { HttpBindings } from '@hono/node-server';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { Hono, type MiddlewareHandler } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { DibsError, messageOf, UsageError } from '../../base/errors.js';
import { callWith } from '../../operations/call.js';
import { bearerIn } from '../local-http.js';
import type { Asset } from './assets.js';
import { sendDownload } from './download.js';
import type { DashboardContext } from './method.js';
import { type MethodName, METHODS } from './methods.js';
import { newSecret } from './secrets.js';

type Served = { Bindings: HttpBindings };

const BODY_BYTES = 64 * 1024;

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; " +
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-store',
};

/**
 * Refuses requests under a foreign host name that was pointed at loopback (DNS rebinding), and requests that other
 * sites send, including those on other ports of this machine.
 */
const ownSiteOnly: MiddlewareHandler<Served> = async (c, next) => {
  const { incoming, outgoing } = c.env;
  for (const [name, value] of Object.entries(HEADERS)) outgoing.setHeader(name, value);
  const { host = '', origin, 'sec-fetch-site': site = 'none' } = incoming.headers;
  const [, port = '80'] = /^(?:127\.0\.0\.1|localhost)(?::(\d+))?$/.exec(host) ?? ['', ''];
  if (port !== String(incoming.socket.localPort))
    return c.json({ error: 'The dashboard answers only at 127.0.0.1 or localhost, on its own port.' }, 403);
  const isReading = c.req.method === 'GET' || c.req.method === 'HEAD';
  const isOwn = (origin === `http://${host}` || (isReading && !origin)) && ['same-origin', 'none'].includes(site);
  // The bare page is exempt: it holds nothing private, and the browser comes to it from a file or a link.
  if (!isOwn && !(isReading && c.req.path === '/'))
    return c.json({ error: 'The dashboard takes requests only from its own page.' }, 403);
  return next();
};

/**
 * The dashboard's routes. They use bearer secrets and no cookies, because a browser would send a cookie to every port
 * of this host, whoever listens there.
 */
export function appOf(dashboard: DashboardContext, assets: Map<string, Asset>): Hono<Served> {
  const { env } = dashboard.node;
  const app = new Hono<Served>().use(ownSiteOnly);

  app.post('/enter', (c) => {
    if (!dashboard.links.redeem(bearerIn(c.req.header('authorization'))))
      return c.json({ error: 'That link has been used, or has expired.' }, 401);
    const countersign = newSecret(env);
    return c.json({ secret: dashboard.visits.issue(countersign), countersign });
  });

  app.post(
    '/api/:method',
    async (c, next) => {
      const countersign = dashboard.visits.use(bearerIn(c.req.header('authorization')));
      if (!countersign) return c.json({ error: 'This browser has not been let in. Run: dibs ui' }, 401);
      c.env.outgoing.setHeader('dibs-countersign', countersign);
      return next();
    },
    bodyLimit({
      maxSize: BODY_BYTES,
      onError: (c) => c.json({ error: `A request may have at most ${BODY_BYTES} bytes.` }, 413),
    }),
    async (c) => {
      const name = c.req.param('method');
      if (!Object.hasOwn(METHODS, name)) return c.notFound();
      const body = await c.req.json<unknown>().catch((cause: unknown) => {
        throw new UsageError('The request is not JSON.', { cause });
      });
      const value: unknown = await METHODS[name as MethodName].run(
        body,
        dashboard,
        callWith({ signal: c.req.raw.signal }),
      );
      return c.body(JSON.stringify({ value }), 200, { 'content-type': 'application/json' });
    },
  );

  app.get('/download/:secret', (c) => {
    const download = c.req.method === 'GET' && dashboard.downloads.redeem(c.req.param('secret'));
    if (!download) return c.json({ error: 'That download has been used, or has expired.' }, 401);
    sendDownload(dashboard, download, c.env.outgoing);
    return RESPONSE_ALREADY_SENT;
  });

  app.get('*', (c) => {
    const asset = assets.get(c.req.path);
    return asset ? c.body(asset.text, 200, { 'content-type': `${asset.type}; charset=utf-8` }) : c.notFound();
  });

  app.notFound((c) => c.json({ error: 'The dashboard has no such page or call.' }, 404));
  return app.onError((err, c) => {
    const isExpected = err instanceof DibsError || c.req.raw.signal.aborted;
    if (!isExpected) env.log.error({ err }, 'A call of the dashboard failed');
    return c.json({ error: messageOf(err) }, err instanceof UsageError ? 400 : isExpected ? 409 : 500);
  });
}
