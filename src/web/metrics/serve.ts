import type { IncomingMessage } from 'node:http';
import { UsageError } from '../../base/errors.js';
import { type Address, readAddress } from '../../peer/addresses.js';
import { isLoopback } from '../../peer/nearby.js';
import type { DaemonFacts } from '../../status/daemon-facts.js';
import { type StatusNode, statusOf } from '../../status/status.js';
import { bearerIn, type HttpServer, isSameSecret, serveHttp } from '../local-http.js';
import { formatMetrics } from './format.js';

/** Serves `GET /metrics`. With no token, only on loopback and only under a name of loopback, which no web page has. */
export async function serveMetrics(
  node: StatusNode,
  facts: () => DaemonFacts,
  address: Address,
  token: string | undefined,
): Promise<HttpServer> {
  if (token === undefined && !isLoopback(address.host))
    throw new UsageError('Other machines could reach metrics.listen, so it needs a metrics.token.');
  const answer = async ({ url = '', method, headers }: IncomingMessage): Promise<[status: number, text: string]> => {
    if (token !== undefined && !isSameSecret(bearerIn(headers.authorization), token))
      return [401, 'Send metrics.token as a bearer token.\n'];
    if (token === undefined && !isLoopback(readAddress(headers.host ?? '')?.host ?? ''))
      return [403, 'Ask for localhost, or set metrics.token.\n'];
    if (url.split('?')[0] !== '/metrics' || (method !== 'GET' && method !== 'HEAD'))
      return [404, 'There is only GET /metrics.\n'];
    return [200, formatMetrics(await statusOf(node, facts()))];
  };
  return serveHttp(
    address,
    async (request, response) => {
      const [status, text] = await answer(request).catch((error: unknown) => {
        response.writeHead(500).end();
        throw error;
      });
      response
        .writeHead(status, {
          'content-type': 'text/plain; version=0.0.4; charset=utf-8',
          'cache-control': 'no-store',
          'x-content-type-options': 'nosniff',
          ...(status === 401 && { 'www-authenticate': 'Bearer' }),
        })
        .end(text);
    },
    { advice: 'Choose another metrics.listen.', log: node.env.log },
  );
}
