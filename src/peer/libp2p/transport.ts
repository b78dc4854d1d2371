import './with-resolvers.js';
import { tcp } from '@libp2p/tcp';
import { createLibp2p } from 'libp2p';
import { LIMITS } from '../../base/limits.js';
import { listenFailure } from '../addresses.js';
import { acceptLinks, bindingsOf, commonOptions, dialAddress, SESSION_PROTOCOL, stopNow } from './common.js';
import type { StartTransport } from '../wire/transport.js';

/** Sessions straight over TCP. A connection carries one stream, and ends with it. */
export const startLibp2p: StartTransport = async (listen, accept) => {
  const failToListen = (cause: unknown): never => {
    throw listenFailure(listen!, cause, 'Choose another address with: dibs config set listen HOST:PORT');
  };
  const node = await createLibp2p({
    ...commonOptions({ maxInboundStreams: 2, streamOptions: { initialStreamWindowSize: LIMITS.unsentBytes } }),
    addresses: { listen: listen ? await bindingsOf(listen).catch(failToListen) : [] },
    transports: [tcp({ maxConnections: LIMITS.connections })],
  });
  await acceptLinks(node, SESSION_PROTOCOL, accept);
  await Promise.resolve(node.start()).catch(failToListen);
  return { dial: (address, signal) => dialAddress(node, address, SESSION_PROTOCOL, signal), stop: () => stopNow(node) };
};
