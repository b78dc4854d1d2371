import { createHash } from 'node:crypto';

/** A `Random` whose every draw follows from its seed (sfc32), with the kinds of draw that steps need. */
export class SeededRandom {
  #state;

  constructor(seed) {
    const digest = createHash('sha256').update(String(seed)).digest();
    this.#state = Int32Array.from([0, 4, 8, 12], (at) => digest.readInt32LE(at));
  }

  #next() {
    const state = this.#state;
    const result = (state[0] + state[1] + state[3]++) | 0;
    state[0] = state[1] ^ (state[1] >>> 9);
    state[1] = state[2] + (state[2] << 3);
    state[2] = ((state[2] << 21) | (state[2] >>> 11)) + result;
    return result >>> 0;
  }

  fraction = () => this.#next() / 2 ** 32;

  bytes = (length) => {
    const bytes = Buffer.alloc(length);
    for (let at = 0; at < length; at++) bytes[at] = this.#next();
    return bytes;
  };

  chance = (probability) => this.fraction() < probability;

  /** A whole number, both ends included. */
  between = (low, high) => low + Math.floor(this.fraction() * (high - low + 1));

  /** The same, with each order of magnitude as likely as the next. */
  scale = (low, high) => Math.round(low * (high / low) ** this.fraction());

  pick = (items) => items[this.between(0, items.length - 1)];

  /** @param choices Pairs of a weight and a value. */
  weighted(choices) {
    let left = this.fraction() * choices.reduce((total, [weight]) => total + weight, 0);
    return choices.find(([weight]) => (left -= weight) < 0)[1];
  }
}
