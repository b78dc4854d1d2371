import { KiB, MiB } from '../../base/bytes.js';
import { type Clock, SECOND } from '../../base/clock.js';
import { Semaphore } from '../../base/concurrency.js';
import { Changes } from '../../base/waiting.js';

export const SMALLEST_PIECE_BYTES = 32 * KiB;
const PIECES_IN_WINDOW = 3;
const SMALLEST_WINDOW_BYTES = PIECES_IN_WINDOW * SMALLEST_PIECE_BYTES;
const LARGEST_WINDOW_BYTES = 48 * MiB;
/** How long a piece may spend in queues, beyond the quickest answer that the session has seen. */
const QUEUE_MS = 0.3 * SECOND;
/** The answer to a shard's last piece also waits for the holder's disk. */
const DISK_MS = 1.5 * SECOND;
const BACK_OFF = 0.85;

/** Leave to send one piece. */
export interface Turn {
  bytes: number;
  /** Call it once, when the piece has been answered or has failed. */
  end(outcome: 'received' | 'stored' | 'failed'): void;
}

/**
 * Bounds the bytes of shards that are on their way to one holder. Whatever is sent beyond what the line carries waits in
 * sockets and routers, and every other request waits behind it. So the window grows while answers come promptly, and
 * shrinks when they are late. On a fast line it soon takes whole shards.
 */
export class SendWindow {
  readonly #queue = new Semaphore();
  readonly #freed = new Changes();
  #windowBytes = SMALLEST_WINDOW_BYTES;
  #underWayBytes = 0;
  #quickestMs = Infinity;

  constructor(private readonly clock: Clock) {}

  /** Waits for room for a piece of at most `mostBytes`. Callers are served in turn. */
  take(mostBytes: number, signal: AbortSignal): Promise<Turn> {
    return this.#queue.run(async () => {
      const hasRoom = (): boolean => this.#underWayBytes + SMALLEST_PIECE_BYTES <= this.#windowBytes;
      await this.#freed.until(hasRoom, { signal });
      const bytes = Math.min(mostBytes, Math.floor(this.#windowBytes / PIECES_IN_WINDOW));
      this.#underWayBytes += bytes;
      const aheadBytes = this.#underWayBytes;
      const sentAt = this.clock.elapsed();
      const end: Turn['end'] = (outcome) => {
        this.#underWayBytes -= bytes;
        if (outcome !== 'failed') this.#adjust(bytes, aheadBytes, this.clock.elapsed() - sentAt, outcome === 'stored');
        this.#freed.notify();
      };
      return { bytes, end };
    }, signal);
  }

  /** @param aheadBytes What was under way when the piece left, with the piece itself. */
  #adjust(bytes: number, aheadBytes: number, tookMs: number, wasStored: boolean): void {
    this.#quickestMs = Math.min(this.#quickestMs, tookMs);
    const promptMs = this.#quickestMs + QUEUE_MS;
    const carriedBytes = (aheadBytes * promptMs) / Math.max(1, tookMs);
    let wanted = this.#windowBytes;
    if (tookMs > promptMs + (wasStored ? DISK_MS : 0)) wanted = Math.min(wanted, carriedBytes * BACK_OFF);
    else if (tookMs <= promptMs) {
      // Near the limit every window grows by the same amount, so that holders who share a line get even shares of it.
      const isNearLimit = tookMs > this.#quickestMs + QUEUE_MS / 3;
      const stepBytes = isNearLimit ? (SMALLEST_PIECE_BYTES * bytes) / wanted : bytes;
      // The line has shown only what it does with the bytes under way, so a window that was not filled does not grow.
      wanted = Math.max(wanted, Math.min(wanted + stepBytes, carriedBytes));
    }
    this.#windowBytes = Math.max(SMALLEST_WINDOW_BYTES, Math.min(LARGEST_WINDOW_BYTES, wanted));
  }
}
