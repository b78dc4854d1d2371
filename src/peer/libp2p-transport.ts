import './with-resolvers.js';
import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { noise } from '@chainsafe/libp2p-noise';
import { yamux } from '@chainsafe/libp2p-yamux';
import type { Connection, Libp2p, Stream } from '@libp2p/interface';
import { tcp } from '@libp2p/tcp';
import { multiaddr } from '@multiformats/multiaddr';
import { createLibp2p } from 'libp2p';
import { asError, DibsError, reasonOf } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { abortable, withController } from '../base/waiting.js';
import { type Address, formatAddress } from './addresses.js';
import type { Link, StartTransport } from './transport.js';

const PROTOCOL = '/dibs/session/1';
const BUFFER_BYTES = 2 * LIMITS.unsentBytes;

/** Host names are looked up each time, as the system does it. */
async function multiaddrsOf({ host, port }: Address): Promise<string[]> {
  const found = isIP(host) ? [{ address: host, family: isIP(host) }] : await lookup(host, { all: true });
  return found.map(({ address, family }) => `/ip${family}/${address}/tcp/${port}`);
}

/** libp2p binds `::` to IPv6 alone, and users mean both families by it. */
async function bindingsOf(listen: Address): Promise<string[]> {
  const bindings = (await multiaddrsOf(listen)).slice(0, 1);
  return listen.host === '::' ? [...bindings, `/ip4/0.0.0.0/tcp/${listen.port}`] : bindings;
}

/** A connection carries one stream, and ends with it. */
function linkOver(node: Libp2p, stream: Stream, connection: Connection): Link {
  const close = (): void => connection.abort(new Error('The session ended'));
  return {
    localId: node.peerId.toString(),
    remoteId: connection.remotePeer.toString(),
    remoteHost: connection.remoteAddr.getComponents()[0]?.value ?? '',
    get unsentBytes() {
      return stream.writeBufferLength;
    },
    listen(listener) {
      stream.addEventListener('close', ({ error }) => listener.closed(error));
      stream.addEventListener('remoteCloseWrite', () => listener.closed());
      stream.addEventListener('message', ({ data }) => {
        for (const bytes of data instanceof Uint8Array ? [data] : data) listener.data(bytes);
      });
    },
    send(parts) {
      stream.send(parts.length === 1 ? parts[0]! : Buffer.concat(parts));
    },
    close,
  };
}

function listenError(address: Address, cause: unknown): DibsError {
  const text = String(cause);
  const reason = text.includes('EADDRINUSE')
    ? 'the port is in use'
    : text.includes('EADDRNOTAVAIL')
      ? 'this machine does not have that address'
      : text.includes('EACCES')
        ? 'permission denied'
        : reasonOf(cause).split('\n')[0];
  const advice = 'Choose another address with: dibs config set listen HOST:PORT';
  return new DibsError(`Cannot listen on ${formatAddress(address)}: ${reason}.\n${advice}`, { cause });
}

/** TCP, Noise and Yamux, under a libp2p key that lasts for this process only. */
export const startLibp2p: StartTransport = async (listen, accept) => {
  const failToListen = (cause: unknown): never => {
    throw listenError(listen!, cause);
  };
  const node = await createLibp2p({
    start: false,
    addresses: { listen: listen ? await bindingsOf(listen).catch(failToListen) : [] },
    transports: [tcp({ maxConnections: LIMITS.connections })],
    connectionEncrypters: [noise()],
    streamMuxers: [
      yamux({
        enableKeepAlive: false,
        maxInboundStreams: 2,
        streamOptions: {
          initialStreamWindowSize: LIMITS.unsentBytes,
          maxReadBufferLength: 4 * LIMITS.messageBytes,
          maxWriteBufferLength: BUFFER_BYTES,
        },
      }),
    ],
    // It drops a busy connection after one late ping. Sessions time out on lack of progress instead.
    connectionMonitor: { enabled: false },
    connectionGater: { denyDialMultiaddr: () => false },
    connectionManager: {
      maxConnections: LIMITS.connections,
      inboundConnectionThreshold: LIMITS.strangerRequestBurst,
      maxIncomingPendingConnections: LIMITS.strangers,
      inboundUpgradeTimeout: LIMITS.dialMs,
    },
  });

  const unused = new Map<Connection, NodeJS.Timeout>();
  const forget = (connection: Connection): void => {
    clearTimeout(unused.get(connection));
    unused.delete(connection);
  };
  node.addEventListener('connection:open', ({ detail: connection }) => {
    if (connection.direction !== 'inbound' || connection.streams.some(({ protocol }) => protocol === PROTOCOL)) return;
    const drop = (): void => connection.abort(new Error('No session was opened'));
    unused.set(connection, setTimeout(drop, LIMITS.handshakeMs).unref());
    if (unused.size > LIMITS.strangers) unused.keys().next().value?.abort(new Error('Too many strangers'));
  });
  node.addEventListener('connection:close', ({ detail }) => forget(detail));
  const onStream = (stream: Stream, connection: Connection): void => {
    forget(connection);
    accept(linkOver(node, stream, connection));
  };
  await node.handle(PROTOCOL, onStream, { maxInboundStreams: 1, maxOutboundStreams: 1 });
  await Promise.resolve(node.start()).catch(failToListen);

  const dialOne = async (target: string, signal: AbortSignal): Promise<Link> => {
    const connection = await node.dial(multiaddr(target), { signal, force: true });
    try {
      return linkOver(node, await connection.newStream(PROTOCOL, { signal }), connection);
    } catch (error) {
      connection.abort(asError(error));
      throw error;
    }
  };

  return {
    // A name's addresses are tried together: one of them, often the IPv6 one, may swallow packets.
    dial: (address, signal) =>
      withController([signal], async (race) => {
        const targets = (await abortable(multiaddrsOf(address), signal)).slice(0, LIMITS.addresses);
        let winner: Link | undefined;
        const attempts = targets.map(async (target) => {
          const link = await dialOne(target, race.signal);
          if (winner) link.close();
          return (winner ??= link);
        });
        return Promise.any(attempts).catch(({ errors }: { errors: unknown[] }) => Promise.reject(asError(errors[0])));
      }),
    async stop() {
      for (const connection of node.getConnections()) connection.abort(new Error('Stopping'));
      await node.stop();
    },
  };
};
