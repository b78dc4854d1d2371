import { DibsError } from '../../src/base/errors.js';
import { formatAddress } from '../../src/peer/addresses.js';

/** The two ends of a link inside one process. */
export function linkPair(idA = 'a', idB = 'b') {
  const listeners = [];
  let open = true;
  const close = () => {
    if (open) setImmediate(() => listeners.forEach((listener) => listener.closed()));
    open = false;
  };
  const end = (side, localId, remoteId) => ({
    localId,
    remoteId,
    remoteHost: remoteId,
    unsentBytes: 0,
    listen: (listener) => (listeners[side] = listener),
    send(parts) {
      const bytes = Buffer.concat(parts);
      if (open) setImmediate(() => listeners[1 - side]?.data(bytes));
    },
    close,
  });
  return [end(0, idA, idB), end(1, idB, idA)];
}

/** A network without sockets: a `startTransport` whose nodes reach only each other. */
export function memoryNetwork() {
  const listening = new Map();
  let transports = 0;
  return async (listen, accept) => {
    const self = { id: `transport-${++transports}`, accept, links: [] };
    const address = listen && formatAddress(listen);
    if (listening.has(address)) throw new DibsError(`Cannot listen on ${address}: the port is in use.`);
    if (address) listening.set(address, self);
    return {
      async dial(to) {
        const other = listening.get(formatAddress(to));
        if (!other) throw Object.assign(new Error('refused'), { code: 'ECONNREFUSED' });
        const [ours, theirs] = linkPair(self.id, other.id);
        self.links.push(ours);
        other.links.push(theirs);
        other.accept(theirs);
        return ours;
      },
      async stop() {
        listening.delete(address);
        for (const link of self.links) link.close();
      },
    };
  };
}
