import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { MINUTE, SECOND } from '../../base/clock.js';
import { TaskGroup } from '../../base/concurrency.js';
import type { Environment } from '../../base/environment.js';
import { reasonOf } from '../../base/errors.js';
import { RetryLoop } from '../../base/retry-loop.js';
import { type Address, formatAddress, listenFailure } from '../../peer/addresses.js';
import type { Finder } from './api.js';
import { appOf } from './app.js';
import { Drafts } from './drafts.js';
import { readMembers } from './members.js';
import { Registry } from './registry.js';
import { RelayAdmission, type RelayLimits } from './relay-admission.js';
import type { HostingOptions } from './request.js';
import { FinderStore } from './store.js';

const CONNECTIONS = 4096;

export interface FinderOptions extends Partial<HostingOptions> {
  folder: string;
  listen: Address;
  relay?: Partial<RelayLimits> & { listen: Address; announce?: Address };
  /** A file with the only keys that may register. */
  members?: string;
  maxNodes?: number;
  requestsPerMinute?: number;
  env: Pick<Environment, 'clock' | 'random' | 'log'>;
}

export interface RunningFinder {
  url: string;
  listen: string;
  relay: string | null;
  stop(): Promise<void>;
}

/** The list is read at each use, so that it can be edited. While it has a mistake, the last good one holds. */
async function memberCheck({ members: path, env }: FinderOptions): Promise<(key: string) => Promise<boolean>> {
  if (path === undefined) return () => Promise.resolve(true);
  let members = await readMembers(path);
  let problem: string | undefined;
  return async (key) => {
    try {
      members = await readMembers(path);
      problem = undefined;
    } catch (error) {
      const reason = reasonOf(error);
      if (reason !== problem) env.log.warn({}, `${reason} The last good list holds.`);
      problem = reason;
    }
    return members.has(key);
  };
}

async function listenOn(server: Server, address: Address): Promise<Address> {
  server.maxConnections = CONNECTIONS;
  await once(server.listen(address.port, address.host), 'listening').catch((cause: unknown) => {
    throw listenFailure(address, cause, 'Choose another address with --listen HOST:PORT.');
  });
  return { host: address.host, port: (server.address() as AddressInfo).port };
}

async function openRelay(relay: NonNullable<FinderOptions['relay']>, registry: Registry, { env }: FinderOptions) {
  const { nodes = 1000, circuitsOfNode = 64, bytesPerSecond = Infinity, bytesPerDay = Infinity } = relay;
  const admission = new RelayAdmission(registry, { nodes, circuitsOfNode, bytesPerSecond, bytesPerDay }, env.clock);
  const server = await (await import('../../peer/libp2p/relay-server.js')).serveRelay(relay.listen, admission);
  return { admission, server, at: { host: relay.listen.host, port: server.port } };
}

/** Runs a finder until it is stopped. It only ever answers: nothing here opens a connection. */
export async function serveFinder(options: FinderOptions): Promise<RunningFinder> {
  const { env, url, trustProxy = false, maxNodes = 100_000, requestsPerMinute = 600 } = options;
  const isMember = await memberCheck(options);
  const store = await FinderStore.open(options.folder);
  const cleanups: (() => Promise<unknown>)[] = [() => store.close()];
  const stop = async (): Promise<void> => {
    for (const step of cleanups.splice(0).reverse()) await step();
  };
  try {
    const registry = await Registry.open({ store, clock: env.clock, maxNodes, isMember });
    const drafts = await Drafts.open(store, env);
    const relay = options.relay && (await openRelay(options.relay, registry, options));
    if (relay) cleanups.push(() => relay.server.stop());
    const finder: Finder = {
      registry,
      drafts,
      relay: relay ? (options.relay?.announce ?? { port: relay.at.port }) : null,
      isOnline: (key) => relay?.admission.isPresent(key) ?? null,
    };
    const work = async (): Promise<boolean> => {
      for (const part of [registry, drafts, relay?.admission]) await part?.sweep();
      return true;
    };
    const sweeping = new RetryLoop(env, { work, retryMs: () => MINUTE, repeatMs: MINUTE });
    cleanups.push(() => sweeping.stop());
    sweeping.runNow();

    // A request outlives its connection, and needs the store until it ends.
    const requests = new TaskGroup((err) => env.log.error({ err }, 'A request failed'));
    cleanups.push(() => requests.settled());
    const app = appOf(finder, { ...env, url, trustProxy, requestsPerMinute });
    const listener = getRequestListener(
      (request, bindings) => {
        const answer = Promise.resolve(app.fetch(request, bindings));
        requests.add(answer);
        return answer;
      },
      { overrideGlobalObjects: false },
    );
    const timeouts = { headersTimeout: 10 * SECOND, requestTimeout: 20 * SECOND, connectionsCheckingInterval: SECOND };
    const server = createServer(timeouts, (request, response) => void listener(request, response));
    const listen = formatAddress(await listenOn(server, options.listen));
    cleanups.push(() => {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      return closed;
    });
    return { url: url ?? `http://${listen}`, listen, relay: relay ? formatAddress(relay.at) : null, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
