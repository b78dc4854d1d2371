import { KiB } from '../../base/bytes.js';
import { LIMITS } from '../../base/limits.js';

const TICKS_OF_SILENCE = 3;
export const TICK_MS = LIMITS.silenceMs / TICKS_OF_SILENCE;
const TICKS_WITHOUT_PROGRESS = 6;
/** Less than this in all those ticks is a trickle, not progress. */
const PROGRESS_BYTES = 16 * KiB;
/**
 * A request counts as ignored once it is this old and this many messages have come since it was sent. Waiting in a
 * queue could not explain so many.
 */
const IGNORED = { ticks: 30, messages: 8 * LIMITS.requestsInFlight };

/**
 * Decides when to give up on the other side of a channel: it is silent, makes no progress, or ignores one request while
 * it answers others. A link that is only slow is no fault. It counts ticks and not time, so that a machine that slept
 * does not blame its peers.
 */
export class Watchdog {
  readonly #sent = new Map<number, { tick: number; messages: number }>();
  #tick = 0;
  #messages = 0;
  #heardAt = 0;
  #progressAt = 0;
  #movedBytes = 0;

  /** The other side has missed its pings, and the next tick will give up on it unless it is heard. */
  get isFallingSilent(): boolean {
    return this.#tick - this.#heardAt >= TICKS_OF_SILENCE;
  }

  heardFrame(): void {
    this.#heardAt = this.#tick;
  }

  heardRequest(): void {
    this.#messages++;
  }

  heardAnswer(id: number): void {
    this.#messages++;
    this.#sent.delete(id);
    this.#progressAt = this.#tick;
  }

  /** The whole of a request has left. */
  sent(id: number): void {
    this.#sent.set(id, { tick: this.#tick, messages: this.#messages });
  }

  /**
   * Call every TICK_MS. Returns why the channel should close, if it should.
   * @param movedBytes All the data that has arrived, at either end.
   * @param waiting Whether a request or a body is unfinished.
   */
  tick(movedBytes: number, waiting: boolean): { reason: string; isFault: boolean } | undefined {
    if (movedBytes - this.#movedBytes >= PROGRESS_BYTES) {
      this.#movedBytes = movedBytes;
      this.#heardAt = this.#tick;
      this.#progressAt = this.#tick;
    }
    if (!waiting) this.#progressAt = this.#tick;
    this.#tick++;
    const tick = this.#tick;
    if (tick - this.#heardAt > TICKS_OF_SILENCE) return { reason: 'It went silent.', isFault: false };
    const [oldest] = this.#sent.values();
    const ignored = oldest && tick - oldest.tick > IGNORED.ticks && this.#messages - oldest.messages > IGNORED.messages;
    const stalled = tick - this.#progressAt > TICKS_WITHOUT_PROGRESS;
    return ignored || stalled ? { reason: 'It does not answer requests.', isFault: true } : undefined;
  }
}
