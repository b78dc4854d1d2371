import { type Clock, SECOND, sleep } from '../base/clock.js';
import { Semaphore } from '../base/concurrency.js';

/** Idle time that may be made up for, which also absorbs timers that fire late. */
const BURST_MS = 50;

/** Holds all who share it to one rate, and serves them in turn. */
export class Throttle {
  readonly #turn = new Semaphore();
  #freeAt = -Infinity;

  constructor(
    private readonly clock: Clock,
    /** Asked each time, so that it can follow the config and the time of day. */
    readonly bytesPerSecond: () => number = () => Infinity,
  ) {}

  async pass(bytes: number, signal: AbortSignal): Promise<void> {
    if (this.bytesPerSecond() === Infinity) return;
    await this.#turn.run(async () => {
      const now = this.clock.elapsed();
      this.#freeAt = Math.max(this.#freeAt, now - BURST_MS) + (bytes / this.bytesPerSecond()) * SECOND;
      if (this.#freeAt > now) await sleep(this.clock, this.#freeAt - now, signal);
    }, signal);
  }
}

export interface Throttles {
  up: Throttle;
  down: Throttle;
}
