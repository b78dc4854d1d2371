import { crc32 } from 'node:zlib';
import { SECOND } from '../../src/base/clock.js';
import { ensure } from '../../src/base/collections.js';
import { DibsError } from '../../src/base/errors.js';
import { abortable } from '../../src/base/waiting.js';
import { formatAddress } from '../../src/peer/addresses.js';
import { systemError } from './drive.js';

/** Links between machines, with delays. A link that a partition or a power cut breaks goes silent, as with TCP. */
export class SimulatedNetwork {
  /** Of every byte that was delivered, and when. */
  digest = 0;
  /** The machines on the far side of the partition. */
  #apart = new Set();
  #listening = new Map();
  #links = new Set();
  #ends = new Set();
  #heardAt = new Map();
  #transports = 0;

  constructor(
    private readonly timeline,
    private readonly random,
  ) {}

  canReach(a, b) {
    return this.#apart.has(a) === this.#apart.has(b) && !a.isOffline && !b.isOffline;
  }

  /** @param forMs It has been so for this long. */
  areLinked(a, b, forMs = 0) {
    const joins = ({ ends }) => ends.every(({ machine }) => machine === a || machine === b);
    return [...this.#links].some(
      (link) => !link.isBroken && joins(link) && link.openedAt + forMs <= this.timeline.elapsedMs,
    );
  }

  /** Whether `a` has a link to `b` that it has not found to be closed. */
  seemsLinked(a, b) {
    return [...this.#ends].some(({ machine, life, far }) => machine === a && far === b && !life.isOver);
  }

  /** When the last bytes from `b` reached `a`. */
  heardAt(a, b) {
    return this.#heardAt.get(a)?.get(b) ?? -Infinity;
  }

  /** With no machines, it heals. */
  partition(machines) {
    this.#apart = new Set(machines);
    for (const link of this.#links) {
      if (!this.canReach(link.ends[0].machine, link.ends[1].machine)) link.isBroken = true;
      else if (link.isBroken) this.#close(link, SECOND);
    }
  }

  /** The machine has stopped without a word. The other ends hear of it after `noticeMs`, if they still listen. */
  drop(machine, noticeMs) {
    for (const [address, transport] of this.#listening)
      if (transport.machine === machine) this.#listening.delete(address);
    for (const link of this.#links) if (link.ends.some((end) => end.machine === machine)) this.#close(link, noticeMs);
  }

  /** The `startTransport` of one life of a machine. */
  transportsOf(machine, life) {
    return async (listen, accept) => {
      const self = { id: `transport-${++this.#transports}`, machine, life, accept };
      const address = listen && formatAddress(listen);
      if (address && machine.isElsewhere) throw new DibsError(`Cannot listen on ${address}: it is not this machine's.`);
      if (this.#listening.has(address)) throw new DibsError(`Cannot listen on ${address}: the port is in use.`);
      if (address) this.#listening.set(address, self);
      return {
        dial: (to, signal) => abortable(this.#dial(self, formatAddress(to), signal), signal),
        stop: async () => {
          this.#listening.delete(address);
          for (const link of this.#links) if (link.ends.some(({ id }) => id === self.id)) this.#close(link, 0);
        },
      };
    };
  }

  #delayMs({ machine: a }, { machine: b }) {
    return 1 + this.random.fraction() * (a.latencyMs + b.latencyMs);
  }

  #dial(self, address, signal) {
    return new Promise((resolve, reject) => {
      this.timeline.after(this.#delayMs(self, self), self.life, () => {
        const other = this.#listening.get(address);
        if (!other) return reject(systemError('ECONNREFUSED', address));
        if (signal.aborted || !this.canReach(self.machine, other.machine)) return;
        const link = {
          isBroken: false,
          openedAt: this.timeline.elapsedMs,
          ends: [self, other].map((transport) => ({ ...transport, arrivesAt: 0 })),
        };
        this.#links.add(link);
        other.accept(this.#endOf(link, link.ends[1], link.ends[0]));
        resolve(this.#endOf(link, ...link.ends));
      });
    });
  }

  #endOf(link, near, far) {
    this.#ends.add(Object.assign(near, { far: far.machine }));
    return {
      localId: near.id,
      remoteId: far.id,
      remoteHost: far.machine.name,
      unsentBytes: 0,
      listen: (listener) => (near.listener = listener),
      send: (parts) => {
        if (link.isBroken || !this.#links.has(link)) return;
        const bytes = Buffer.concat(parts);
        this.#deliver(far, this.#delayMs(near, far), () => {
          if (link.isBroken) return;
          this.digest = crc32(bytes, crc32(String(this.timeline.elapsedMs), this.digest));
          ensure(this.#heardAt, far.machine, () => new Map()).set(near.machine, this.timeline.elapsedMs);
          far.listener.data(bytes);
        });
      },
      close: () => {
        this.#ends.delete(near);
        this.#close(link, link.isBroken ? 60 * SECOND : 0);
      },
    };
  }

  /** Nothing overtakes what was sent before it. */
  #deliver(end, delayMs, action) {
    const { elapsedMs } = this.timeline;
    end.arrivesAt = Math.max(end.arrivesAt + 0.01, elapsedMs + delayMs);
    this.timeline.after(end.arrivesAt - elapsedMs, end.life, action);
  }

  #close(link, noticeMs) {
    if (!this.#links.delete(link)) return;
    for (const end of link.ends) this.#deliver(end, noticeMs + this.#delayMs(end, end), () => end.listener?.closed());
  }
}
