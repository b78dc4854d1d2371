import './with-resolvers.js';
import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { noise, type NoiseComponents } from '@chainsafe/libp2p-noise';
import { yamux, type YamuxMuxerInit } from '@chainsafe/libp2p-yamux';
import type { Connection, ConnectionEncrypter, Libp2p, MessageStream, Stream } from '@libp2p/interface';
import { multiaddr } from '@multiformats/multiaddr';
import type { Libp2pOptions } from 'libp2p';
import { asError } from '../../base/errors.js';
import { noteDropped } from '../../platform/memory.js';
import { LIMITS } from '../../base/limits.js';
import { abortable, withController } from '../../base/waiting.js';
import type { Address } from '../addresses.js';
import type { Link } from '../wire/transport.js';

export const SESSION_PROTOCOL = '/dibs/session/1';
export const RELAY_PROTOCOL = '/dibs/relay/1';

/**
 * Noise hands the length, the text and the tag of each message to the socket one by one. That costs three system calls
 * and packets for each 64 KiB, and as many wake-ups at the other end. This joins them into one write.
 */
function noiseInWholeWrites(components: NoiseComponents): ConnectionEncrypter {
  const encrypter = noise()(components);
  const joining = (stream: MessageStream): MessageStream => {
    const send = stream.send.bind(stream);
    return Object.assign(stream, { send: (data: Parameters<typeof send>[0]) => send(data.subarray()) });
  };
  return {
    protocol: encrypter.protocol,
    secureInbound: (stream, options) => encrypter.secureInbound(joining(stream), options),
    secureOutbound: (stream, options) => encrypter.secureOutbound(joining(stream), options),
  };
}

/** What every libp2p node of dibs has: Noise, Yamux, and a key that lasts for this process only. */
export function commonOptions({ streamOptions, ...muxer }: YamuxMuxerInit): Omit<Libp2pOptions, 'services'> {
  const buffers = { maxReadBufferLength: 4 * LIMITS.messageBytes, maxWriteBufferLength: 2 * LIMITS.unsentBytes };
  return {
    start: false,
    connectionEncrypters: [noiseInWholeWrites],
    streamMuxers: [yamux({ enableKeepAlive: false, ...muxer, streamOptions: { ...buffers, ...streamOptions } })],
    // libp2p's monitor drops a busy connection after one late ping. Channels time out on lack of progress instead.
    connectionMonitor: { enabled: false },
    connectionGater: { denyDialMultiaddr: () => false },
    connectionManager: {
      maxConnections: LIMITS.connections,
      inboundConnectionThreshold: LIMITS.strangerRequestBurst,
      maxIncomingPendingConnections: LIMITS.strangers,
      inboundUpgradeTimeout: LIMITS.dialMs,
      reconnectRetries: 0,
    },
  };
}

/** Host names are looked up each time, as the system does it. */
async function multiaddrsOf({ host, port }: Address): Promise<string[]> {
  const found = isIP(host) ? [{ address: host, family: isIP(host) }] : await lookup(host, { all: true });
  return found.map(({ address, family }) => `/ip${family}/${address}/tcp/${port}`);
}

/** libp2p binds `::` to IPv6 alone, and users mean both families by it. */
export async function bindingsOf(listen: Address): Promise<string[]> {
  const bindings = (await multiaddrsOf(listen)).slice(0, 1);
  return listen.host === '::' ? [...bindings, `/ip4/0.0.0.0/tcp/${listen.port}`] : bindings;
}

function abortConnection(connection: Connection, reason: string): void {
  try {
    connection.abort(new Error(reason));
  } catch {
    // Yamux says goodbye first, which throws if the other side has just hung up too.
  }
}

/** The connection ends with the link. */
function linkOver(node: Libp2p, stream: Stream, connection: Connection): Link {
  const remoteId = connection.remotePeer.toString();
  const parts = connection.remoteAddr.getComponents();
  const relayed = parts.some(({ name }) => name === 'p2p-circuit');
  return {
    localId: node.peerId.toString(),
    remoteId,
    remoteHost: relayed ? remoteId : (parts[0]?.value ?? ''),
    relayed,
    get unsentBytes() {
      return stream.writeBufferLength;
    },
    get isCongested() {
      return stream.writeBufferLength > 0;
    },
    listen(listener) {
      stream.addEventListener('idle', () => listener.drained());
      stream.addEventListener('close', ({ error }) => listener.closed(error));
      stream.addEventListener('remoteCloseWrite', () => listener.closed());
      stream.addEventListener('message', ({ data }) => {
        for (const bytes of data instanceof Uint8Array ? [data] : data) listener.data(bytes);
        noteDropped(3 * data.byteLength);
      });
    },
    send(parts) {
      const bytes = Buffer.concat(parts);
      stream.send(bytes);
      noteDropped(3 * bytes.length);
    },
    close: () => abortConnection(connection, 'The session ended'),
  };
}

/** Hands over each caller's one stream of `protocol`, and drops callers that open none. */
export async function acceptLinks(node: Libp2p, protocol: string, accept: (link: Link) => void): Promise<void> {
  const unused = new Map<Connection, NodeJS.Timeout>();
  const forget = (connection: Connection): void => {
    clearTimeout(unused.get(connection));
    unused.delete(connection);
  };
  node.addEventListener('connection:open', ({ detail: connection }) => {
    if (connection.direction !== 'inbound' || connection.streams.some((each) => each.protocol === protocol)) return;
    const drop = (): void => abortConnection(connection, 'No session was opened');
    unused.set(connection, setTimeout(drop, LIMITS.handshakeMs).unref());
    if (unused.size > LIMITS.strangers) abortConnection(unused.keys().next().value!, 'Too many strangers');
  });
  node.addEventListener('connection:close', ({ detail }) => forget(detail));
  // A node makes a new libp2p key at each start, so what libp2p remembers of each key would only pile up.
  node.addEventListener('peer:disconnect', ({ detail }) => void node.peerStore.delete(detail).catch(() => undefined));
  const onStream = (stream: Stream, connection: Connection): void => {
    forget(connection);
    accept(linkOver(node, stream, connection));
  };
  await node.handle(protocol, onStream, { maxInboundStreams: 1, maxOutboundStreams: 1 });
}

export async function dialMultiaddr(
  node: Libp2p,
  target: string,
  protocol: string,
  signal: AbortSignal,
): Promise<Link> {
  const connection = await node.dial(multiaddr(target), { signal, force: true });
  try {
    return linkOver(node, await connection.newStream(protocol, { signal }), connection);
  } catch (error) {
    abortConnection(connection, 'No stream could be opened');
    throw error;
  }
}

/** A name's addresses are tried together: one of them, often the IPv6 one, may swallow packets. */
export function dialAddress(node: Libp2p, address: Address, protocol: string, signal: AbortSignal): Promise<Link> {
  return withController([signal], async (race) => {
    const targets = (await abortable(multiaddrsOf(address), signal)).slice(0, LIMITS.addresses);
    let winner: Link | undefined;
    const attempts = targets.map(async (target) => {
      const link = await dialMultiaddr(node, target, protocol, race.signal);
      if (winner) link.close();
      winner ??= link;
      return winner;
    });
    return Promise.any(attempts).catch(({ errors }: { errors: unknown[] }) => Promise.reject(asError(errors[0])));
  });
}

/** Stops a node without waiting for its connections to close gracefully. */
export async function stopNow(node: Libp2p): Promise<void> {
  for (const connection of node.getConnections()) abortConnection(connection, 'Stopping');
  await node.stop();
}
