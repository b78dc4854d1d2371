import { type Clock, SECOND, sleep } from '../../base/clock.js';
import { Semaphore } from '../../base/concurrency.js';

/** A hitch in a transfer, such as a late timer or a slow disk, is made up for. A longer pause earns nothing. */
const HITCH_MS = SECOND / 4;

/** Holds all who share it to one rate, and serves them in turn. */
export class Throttle {
  readonly #turn = new Semaphore();
  #freeAt = -Infinity;
  #passedAt = -Infinity;

  constructor(
    private readonly clock: Clock,
    /** Asked each time, so that it can follow the config and the time of day. */
    readonly bytesPerSecond: () => number = () => Infinity,
  ) {}

  async pass(bytes: number, signal: AbortSignal): Promise<void> {
    if (this.bytesPerSecond() === Infinity) return;
    await this.#turn.run(async () => {
      const now = this.clock.elapsed();
      const earliest = now - this.#passedAt > HITCH_MS ? now : now - HITCH_MS;
      this.#freeAt = Math.max(this.#freeAt, earliest) + (bytes / this.bytesPerSecond()) * SECOND;
      if (this.#freeAt > now) await sleep(this.clock, this.#freeAt - now, signal);
      this.#passedAt = this.clock.elapsed();
    }, signal);
  }
}

export interface Throttles {
  up: Throttle;
  down: Throttle;
}
