import { createHash, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { SECOND } from '../base/clock.js';
import { TaskGroup } from '../base/concurrency.js';
import type { Log } from '../base/environment.js';
import { type Address, listenFailure } from '../peer/addresses.js';

// What the dashboard and the metrics port have in common.

const CONNECTIONS = 256;
const TIMEOUTS = { headersTimeout: 10 * SECOND, requestTimeout: 20 * SECOND, connectionsCheckingInterval: 5 * SECOND };

export interface HttpServer {
  port: number;
  /** Cuts every connection, and resolves when no request is being handled. */
  stop(): Promise<void>;
}

/** @param advice What to tell the user if the address cannot be had. */
export async function serveHttp(
  address: Address,
  handle: (request: IncomingMessage, response: ServerResponse) => Promise<void>,
  { advice, log }: { advice: string; log: Log },
): Promise<HttpServer> {
  const requests = new TaskGroup((err) => log.error({ err }, 'A web request failed'));
  const server = createServer(TIMEOUTS, (request, response) => requests.add(handle(request, response)));
  server.maxConnections = CONNECTIONS;
  await once(server.listen(address.port, address.host), 'listening').catch((cause: unknown) => {
    throw listenFailure(address, cause, advice);
  });
  return {
    port: (server.address() as AddressInfo).port,
    async stop() {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
      await requests.settled();
    },
  };
}

const digestOf = (text: string): Buffer => createHash('sha256').update(text).digest();

/** Its time depends neither on how much of the secret was guessed nor on the secret's length. */
export const isSameSecret = (given: string, secret: string): boolean =>
  timingSafeEqual(digestOf(given), digestOf(secret));

export const bearerIn = (authorization = ''): string => /^Bearer (\S+)$/i.exec(authorization)?.[1] ?? '';
