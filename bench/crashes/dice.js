import { createCipheriv, createHash } from 'node:crypto';

/** Random choices and bytes, the same for the same seed. */
export class Dice {
  #stream;

  constructor(seed) {
    this.#stream = createCipheriv('aes-256-ctr', createHash('sha256').update(String(seed)).digest(), Buffer.alloc(16));
  }

  bytes(length) {
    return this.#stream.update(Buffer.alloc(length));
  }

  fraction() {
    return this.bytes(4).readUInt32BE() / 2 ** 32;
  }

  below(limit) {
    return Math.floor(this.fraction() * limit);
  }

  /** Each order of magnitude is as likely as the next. */
  size(least, most) {
    return Math.floor(least * (most / least) ** this.fraction());
  }

  pick(items) {
    return items[this.below(items.length)];
  }

  shuffled(items) {
    const left = [...items];
    return items.map(() => left.splice(this.below(left.length), 1)[0]);
  }
}
