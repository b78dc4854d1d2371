import { type Clock, SECOND, sleep } from '../../base/clock.js';
import { Semaphore } from '../../base/concurrency.js';

/**
 * A transfer that was held up for at most this long, say by a late timer or a slow disk, may catch up. A longer pause
 * does not allow a burst.
 */
const CATCH_UP_MS = SECOND / 4;

/** Holds all who share it to one rate, and serves them in turn. */
export class Throttle {
  readonly #lock = new Semaphore();
  /** When all the bytes that have passed will have been paid for at the rate. */
  #freeAt = -Infinity;
  #passedAt = -Infinity;

  constructor(
    private readonly clock: Clock,
    /** Asked each time, so that it can follow the config and the time of day. */
    readonly bytesPerSecond: () => number = () => Infinity,
  ) {}

  /** Waits until the rate allows that many more bytes. */
  async pass(bytes: number, signal: AbortSignal): Promise<void> {
    if (this.bytesPerSecond() === Infinity) return;
    await this.#lock.run(async () => {
      const now = this.clock.elapsed();
      const earliest = now - this.#passedAt > CATCH_UP_MS ? now : now - CATCH_UP_MS;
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
