// A home line between the owner and its holders: relays on loopback that share one rate in each direction.
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

const TICK_MS = 10;
/** What a connection may have queued, as in a router's buffer. Beyond it, the sender is held back. */
const QUEUE_BYTES = 64 * 1024;
const PACKET_BYTES = 8 * 1024;

interface Flow {
  from: Socket;
  to: Socket;
  queued: Buffer;
}

class Direction {
  /** All that has crossed. */
  bytes = 0;
  flows: Flow[] = [];
  #allowance = 0;

  add(from: Socket, to: Socket) {
    const flow = { from, to, queued: Buffer.alloc(0) };
    this.flows.push(flow);
    from.on('data', (bytes: Buffer) => {
      flow.queued = Buffer.concat([flow.queued, bytes]);
      if (flow.queued.length >= QUEUE_BYTES) from.pause();
      this.forward(0);
    });
  }

  /** Gives each connection a packet in turn, until the allowance is spent. */
  forward(moreBytes: number, mostBytes = Infinity) {
    this.#allowance = Math.min(this.#allowance + moreBytes, mostBytes);
    this.flows = this.flows.filter(({ to }) => !to.destroyed);
    while (this.#allowance > 0) {
      const flow = this.flows.find(({ queued }) => queued.length > 0);
      if (!flow) break;
      const packet = flow.queued.subarray(0, PACKET_BYTES);
      flow.queued = flow.queued.subarray(packet.length);
      flow.to.write(packet);
      this.bytes += packet.length;
      this.#allowance -= packet.length;
      this.flows = [...this.flows.filter((each) => each !== flow), flow];
    }
    for (const { from, to, queued } of this.flows) {
      if (queued.length < QUEUE_BYTES) from.resume();
      if (queued.length === 0 && from.destroyed) to.end();
    }
  }
}

export class Line {
  readonly up = new Direction();
  readonly down = new Direction();
  /** While it is set, connections stay open and nothing crosses, as when a router has lost its uplink. */
  isSilent = false;
  /** While it is set, new connections are reset. */
  isDead = false;
  readonly #sockets = new Set<Socket>();

  constructor(public bytesPerSecond: number) {
    let last = performance.now();
    const timer = setInterval(() => {
      const now = performance.now();
      const rate = this.isSilent ? 0 : this.bytesPerSecond;
      for (const each of [this.up, this.down]) each.forward((rate * (now - last)) / 1000, rate / 10);
      last = now;
    }, TICK_MS);
    onTestFinished(() => {
      clearInterval(timer);
      this.reset();
    });
  }

  /** Returns the address at which `address` is reached through this line. */
  async to(address: string) {
    const server = createServer((near) => {
      if (this.isDead) return near.resetAndDestroy();
      const far = connect(Number(address.split(':')[1]), '127.0.0.1');
      for (const socket of [near, far]) {
        this.#sockets.add(socket.setNoDelay());
        socket.on('error', () => undefined).on('close', () => this.#sockets.delete(socket));
      }
      this.up.add(near, far);
      this.down.add(far, near);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    return `127.0.0.1:${(server.address() as { port: number }).port}`;
  }

  /** Breaks every connection. What was queued is lost. */
  reset() {
    for (const socket of this.#sockets) socket.destroy();
  }
}
