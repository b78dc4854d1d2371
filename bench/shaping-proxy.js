// A slow, long link on loopback, shared by every connection that passes through it.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Machine } from './peer-rig.js';

/** Senders are held back while this much of the link's time is spoken for, as by a router's buffer. */
const QUEUE_MS = 100;

/** One direction of the link. */
class Lane {
  bytes = 0;
  #freeAt = 0;

  constructor(bytesPerSecond, delayMs) {
    Object.assign(this, { bytesPerSecond, delayMs });
  }

  carry(from, to) {
    const flying = [];
    const land = () => {
      while (flying[0]?.at <= performance.now()) {
        const { piece } = flying.shift();
        this.bytes += piece.length;
        to.write(piece);
      }
      if (flying.length > 0) setTimeout(land, flying[0].at - performance.now());
    };
    from.on('data', (piece) => {
      const now = performance.now();
      this.#freeAt = Math.max(this.#freeAt, now) + (piece.length / this.bytesPerSecond) * 1000;
      if (flying.push({ piece, at: this.#freeAt + this.delayMs }) === 1) land();
      if (this.#freeAt - now <= QUEUE_MS) return;
      from.pause();
      setTimeout(() => from.resume(), this.#freeAt - now - QUEUE_MS);
    });
    from.on('error', () => undefined).on('close', () => to.destroy());
  }
}

export class ShapedLink {
  constructor(bitsPerSecond, roundTripMs) {
    this.up = new Lane(bitsPerSecond / 8, roundTripMs / 2);
    this.down = new Lane(bitsPerSecond / 8, roundTripMs / 2);
  }

  /** A running holder that announces only an address behind this link. */
  async holder(name) {
    const holder = await new Machine(name).init('127.0.0.1:0');
    const server = createServer({ noDelay: true }, (near) => {
      const far = connect({ host: '127.0.0.1', port: Number(holder.address.split(':')[1]), noDelay: true });
      this.up.carry(near, far);
      this.down.carry(far, near);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    await holder.run('config', 'set', 'announce', `127.0.0.1:${server.address().port}`);
    return holder.start();
  }

  /** A running owner with `count` holders, all behind this link. */
  async owner(name, count) {
    const holders = Promise.all(Array.from({ length: count }, (_, index) => this.holder(`${name}-holder${index}`)));
    const owner = await (await new Machine(name).init('none')).start();
    for (const holder of await holders) await owner.join(holder);
    return owner;
  }
}
