import './with-resolvers.js';
import { circuitRelayServer, RELAY_V2_HOP_CODEC, RELAY_V2_STOP_CODEC } from '@libp2p/circuit-relay-v2';
import type { PeerId } from '@libp2p/interface';
import { tcp } from '@libp2p/tcp';
import { createLibp2p } from 'libp2p';
import { LIMITS } from '../../base/limits.js';
import { type Address, listenFailure } from '../addresses.js';
import { acceptLinks, bindingsOf, commonOptions, RELAY_PROTOCOL, stopNow } from './common.js';
import { type Meter, RelayFlowControl } from './relay-flow.js';
import type { Link } from '../wire/transport.js';

/** Who may use a relay, and how much. Callers are known by their transport ids. */
export interface RelayRules {
  nodes: number;
  circuitsOfNode: number;
  /** Takes a caller's link to the relay itself. */
  accept(control: Link): void;
  /** Undefined for a caller that has not been let in. */
  meterOf(id: string): Meter | undefined;
}

export interface RelayServer {
  port: number;
  stop(): Promise<void>;
}

/** A circuit relay (version 2) with no limit on the size or length of a circuit. It never dials. */
export async function serveRelay(listen: Address, rules: RelayRules): Promise<RelayServer> {
  const failToListen = (cause: unknown): never => {
    throw listenFailure(listen, cause, 'Choose another address with --relay HOST:PORT.');
  };
  const isStranger = (peer: PeerId): boolean => !rules.meterOf(peer.toString());
  // Each circuit is one stream at each end. The dialler's stream for the new circuit is open already, and `asking`
  // allows for it.
  const isFull = (peer: PeerId, asking: number): boolean =>
    node
      .getConnections(peer)
      .flatMap(({ streams }) => streams)
      .filter(({ protocol }) => protocol === RELAY_V2_HOP_CODEC || protocol === RELAY_V2_STOP_CODEC).length >=
    rules.circuitsOfNode + asking;
  const streamOptions = {
    initialStreamWindowSize: LIMITS.relayWindowBytes,
    maxStreamWindowSize: LIMITS.relayWindowBytes,
    maxReadBufferLength: 2 * LIMITS.relayWindowBytes,
  };
  const common = commonOptions({ maxInboundStreams: rules.circuitsOfNode + 4, streamOptions });
  const maxConnections = rules.nodes + LIMITS.strangers;
  const node = await createLibp2p({
    ...common,
    addresses: { listen: await bindingsOf(listen).catch(failToListen) },
    transports: [tcp({ maxConnections })],
    connectionManager: { ...common.connectionManager, maxConnections },
    connectionGater: {
      denyDialPeer: () => true,
      denyDialMultiaddr: () => true,
      denyInboundRelayReservation: isStranger,
      denyOutboundRelayedConnection: (from, to): boolean =>
        isStranger(from) || isStranger(to) || isFull(from, 1) || isFull(to, 0),
    },
    services: {
      relay: circuitRelayServer({
        reservations: { applyDefaultLimit: false, maxReservations: maxConnections },
        maxInboundHopStreams: rules.circuitsOfNode + 2,
        maxOutboundStopStreams: rules.circuitsOfNode,
      }),
    },
  });
  const flowControl = new RelayFlowControl();
  for (const protocol of [RELAY_V2_HOP_CODEC, RELAY_V2_STOP_CODEC]) {
    node.use(protocol, [
      (stream, connection, next) => {
        const meter = rules.meterOf(connection.remotePeer.toString());
        if (!meter) throw new Error('Only registered nodes may use this relay');
        flowControl.attach(stream, meter);
        next(stream, connection);
      },
    ]);
  }
  node.addEventListener('peer:disconnect', ({ detail: peer }) => {
    // libp2p keeps a reservation after its node has gone, with a timer that would run for hours.
    node.services.relay.reservations.get(peer)?.signal.clear();
    node.services.relay.reservations.delete(peer);
  });
  await acceptLinks(node, RELAY_PROTOCOL, (link) => rules.accept(link));
  await Promise.resolve(node.start()).catch(failToListen);
  const bound = node.getMultiaddrs()[0]?.getComponents();
  return { port: Number(bound?.find(({ name }) => name === 'tcp')?.value ?? listen.port), stop: () => stopNow(node) };
}
