import './with-resolvers.js';
import { circuitRelayTransport } from '@libp2p/circuit-relay-v2';
import { identify } from '@libp2p/identify';
import { tcp } from '@libp2p/tcp';
import type { Multiaddr } from '@multiformats/multiaddr';
import { createLibp2p } from 'libp2p';
import { LIMITS } from '../../base/limits.js';
import { abortable } from '../../base/waiting.js';
import type { Address } from '../addresses.js';
import {
  acceptLinks,
  commonOptions,
  dialAddress,
  dialMultiaddr,
  RELAY_PROTOCOL,
  SESSION_PROTOCOL,
  stopNow,
} from './common.js';
import type { Link } from '../wire/transport.js';

export interface RelayConnection {
  /** To the relay itself. Closing it ends every link through the relay. */
  control: Link;
  /** Starts to take calls. The relay must have let us in. */
  reserve(signal: AbortSignal): Promise<void>;
  /** @param id The other side's id at this relay. */
  dial(id: string, signal: AbortSignal): Promise<Link>;
  stop(): Promise<void>;
}

interface Listening {
  transportManager: { listen(addresses: Multiaddr[]): Promise<void> };
}

/** A libp2p node of its own for one relay, so that nothing the relay does can touch direct sessions. */
export async function connectToRelay(
  address: Address,
  accept: (link: Link) => void,
  signal: AbortSignal,
): Promise<RelayConnection> {
  const streamOptions = {
    initialStreamWindowSize: LIMITS.relayWindowBytes,
    maxStreamWindowSize: LIMITS.relayWindowBytes,
    maxReadBufferLength: 2 * LIMITS.relayWindowBytes,
  };
  const node = await createLibp2p({
    ...commonOptions({ maxInboundStreams: LIMITS.connections, streamOptions }),
    transports: [tcp(), circuitRelayTransport()],
    services: {
      identify: identify({ runOnConnectionOpen: false }),
      // libp2p has no public way to start listening later, and the relay refuses a reservation until we have entered.
      listening: (components: unknown) => ({
        listen: (at: Multiaddr) => (components as Listening).transportManager.listen([at]),
      }),
    },
  });
  try {
    await acceptLinks(node, SESSION_PROTOCOL, accept);
    await node.start();
    const control = await dialAddress(node, address, RELAY_PROTOCOL, signal);
    const circuit = node
      .getConnections()
      .find(({ status }) => status === 'open')!
      .remoteAddr.encapsulate('/p2p-circuit');
    return {
      control,
      reserve: (cancelled) => abortable(node.services.listening.listen(circuit), cancelled),
      dial: (id, cancelled) => dialMultiaddr(node, `${circuit.toString()}/p2p/${id}`, SESSION_PROTOCOL, cancelled),
      stop: () => stopNow(node),
    };
  } catch (error) {
    await stopNow(node);
    throw error;
  }
}
