import { isIP } from 'node:net';
import type { HttpBindings } from '@hono/node-server';
import type { Context } from 'hono';
import { UsageError } from '../../base/errors.js';
import { parseCount } from '../../base/numbers.js';
import { parseSize } from '../../base/units.js';
import { FINDER_LIMITS } from '../limits.js';
import { type OfferQuery, SORTS } from '../messages.js';
import { parseFinderUrl } from '../url.js';
import type { Sender } from './registry.js';
import { Rejection } from './rejection.js';

export interface Web {
  Bindings: HttpBindings;
  Variables: { caller: Caller };
}

/** Who sent a request, and at which URL they reach this finder. */
export interface Caller extends Sender {
  /** Where the caller sees this finder. */
  url: string;
  /** The path of `url`, with which links begin. */
  base: string;
}

/** How the finder is reached from outside. */
export interface HostingOptions {
  /** The finder's public address. Without it, each request's headers say it. */
  url?: string;
  /** A reverse proxy stands in front, and adds each caller to X-Forwarded-For. */
  trustProxy: boolean;
}

/** What rate limits count as one caller: an IPv4 address, or an IPv6 /64, since one customer has all of that. */
function networkOf(address: string): string {
  const plain = address.replace(/^::ffff:(?=.*\.)|%.*$/i, '');
  if (isIP(plain) !== 6) return plain;
  const [head = [], tail = []] = plain.split('::').map((part) => part.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return groups
    .slice(0, 4)
    .map((group) => parseInt(group, 16).toString(16))
    .join(':');
}

export function callerAddressOf({ req, env }: Context<Web>, { trustProxy }: HostingOptions): string {
  // Only the last entry comes from our proxy. The caller can make up the earlier ones.
  const forwarded = trustProxy ? req.header('x-forwarded-for')?.split(',').at(-1)?.trim() : undefined;
  return networkOf(forwarded && isIP(forwarded) ? forwarded : (env.incoming.socket.remoteAddress ?? ''));
}

export function callerOf(context: Context<Web>, hosting: HostingOptions): Caller {
  const header = (name: string): string | undefined => context.req.header(name)?.split(',')[0]?.trim();
  const host = header('x-forwarded-host') ?? header('host') ?? '';
  const url =
    hosting.url ??
    parseFinderUrl(`${header('x-forwarded-proto') ?? 'http'}://${host}${header('x-forwarded-prefix') ?? ''}`);
  // A proxy need not tell us the scheme, port and path that its callers use. So without a configured URL only the host
  // name is compared, and the port if we know it.
  const comparable = (of: string): string | undefined => (hosting.url ? of : URL.parse(of)?.hostname);
  const port = (of: string): string | undefined => URL.parse(of)?.port;
  return {
    url,
    base: new URL(url).pathname.replace(/\/$/, ''),
    address: callerAddressOf(context, hosting),
    checkFinder(named) {
      if (comparable(named) === comparable(url) && (port(url) === '' || port(named) === port(url))) return;
      const advice = hosting.url ? 'Use that address.' : 'Behind a proxy, its operator must give it --url.';
      throw new Rejection(400, `The statement was made for another address: this finder is ${url}. ${advice}`);
    },
  };
}

/** The filters of a page or of the API. An empty field is no filter. */
export function queryOf(fields: Record<string, string>, pageSize: number): OfferQuery & { limit: number } {
  const read = <T>(name: string, parse: (text: string) => T): T | undefined => {
    const text = fields[name]?.trim();
    if (text && text.length > FINDER_LIMITS.region)
      throw new UsageError(`"${name}" has more than ${FINDER_LIMITS.region} characters.`);
    return text ? parse(text) : undefined;
  };
  const limit = read('limit', parseCount) ?? pageSize;
  if (limit < 1 || limit > FINDER_LIMITS.offersInPage)
    throw new UsageError(`A page has 1 to ${FINDER_LIMITS.offersInPage} offers.`);
  const wanted = read('sort', (text) => text.toLowerCase()) ?? 'newest';
  const sort = SORTS.find((each) => each === wanted);
  if (!sort) throw new UsageError(`"sort" is one of ${SORTS.join(', ')}.`);
  return {
    region: read('region', String),
    giveBytes: read('give', parseSize),
    getBytes: read('get', parseSize),
    key: read('key', (text) => text.toLowerCase()),
    after: read('after', String),
    sort,
    limit,
  };
}
