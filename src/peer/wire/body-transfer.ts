import { KiB } from '../../base/bytes.js';
import { Semaphore } from '../../base/concurrency.js';
import { FormatError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { Changes } from '../../base/waiting.js';
import type { Fragment } from './fragments.js';
import { DATA_FRAME_BYTES, FRAME, frame, numberFrame } from './frames.js';
import type { Throttle } from './throttle.js';

type Send = (parts: Uint8Array[]) => void;

/** With its headers, a frame of this size just fits into four messages of Noise. The largest frame would need a tiny fifth. */
const SENT_FRAME_BYTES = DATA_FRAME_BYTES - 128;

const clamp = (value: number, low: number, high: number): number => Math.floor(Math.max(low, Math.min(high, value)));

/**
 * Sends bodies one at a time, and never more than the receiver has given credit for. A frame is made only when the link
 * can take it, because a copy that waits in a queue survives the quick garbage collections and holds its memory until a
 * full one.
 */
export class BodySender {
  /**
   * The bytes that are known to have arrived, because the receiver has given their credit back. On a slow link that is
   * minutes after they were sent.
   */
  acknowledgedBytes = 0;
  isSending = false;
  #sentBytes = 0;
  readonly #lock = new Semaphore();
  readonly #credited = new Changes();
  #credit = 0;

  constructor(
    private readonly sendFrame: Send,
    private readonly throttle: Throttle,
    private readonly isCongested: () => boolean,
  ) {}

  /** The link may no longer be congested. */
  onDrained(): void {
    this.#credited.notify();
  }

  addCredit(bytes: number): void {
    this.#credit = Math.min(LIMITS.windowBytes, this.#credit + bytes);
    this.acknowledgedBytes = Math.min(this.#sentBytes, this.acknowledgedBytes + bytes);
    this.#credited.notify();
  }

  /** Answers a `reclaim` frame: gives up the credit above `bytes`, and says how much that was. */
  keepAtMost(bytes: number): void {
    const released = Math.max(0, this.#credit - bytes);
    this.#credit -= released;
    this.sendFrame(numberFrame(FRAME.release, released));
  }

  /** If this throws, the other side has dropped whatever it got of the message. */
  send(
    message: Uint8Array,
    body: readonly Uint8Array[],
    signal: AbortSignal,
    onSent?: (bytes: number) => void,
  ): Promise<void> {
    const maySend = (): boolean => this.#credit > 0 && !this.isCongested();
    const credited = (): Promise<boolean> => this.#credited.until(maySend, { signal });
    const sendAll = async (): Promise<void> => {
      this.isSending = true;
      await credited();
      this.sendFrame(frame(FRAME.begin, message));
      const sentBefore = this.#sentBytes;
      try {
        for (const part of body) {
          for (let at = 0; at < part.length;) {
            await credited();
            // Under a limit a frame holds about a twentieth of a second's bytes, so that the rate is even.
            const frameBytes = clamp(this.throttle.bytesPerSecond() / 20, 4 * KiB, SENT_FRAME_BYTES);
            const piece = part.subarray(at, at + Math.min(this.#credit, frameBytes));
            await this.throttle.pass(piece.length, signal);
            signal.throwIfAborted();
            if (piece.length > this.#credit) continue; // The credit was reclaimed while we waited.
            this.#credit -= piece.length;
            this.#sentBytes += piece.length;
            at += piece.length;
            this.sendFrame(frame(FRAME.data, piece));
            onSent?.(this.#sentBytes - sentBefore);
          }
        }
      } catch (error) {
        this.sendFrame(frame(FRAME.abort));
        throw error;
      }
    };
    return this.#lock.run(() => sendAll().finally(() => (this.isSending = false)), signal);
  }
}

/**
 * Takes bodies in. Credit passes the download limit before it is given, so the limit holds on the wire. Under a limit
 * an idle peer has little credit, and gets more as it sends; otherwise each peer could start with a burst.
 */
export class BodyReceiver {
  /** Grows with every byte received. */
  receivedBytes = 0;
  #receivedAtTick = 0;
  /** `receivedBytes` when the sender was last idle, or credit was last reclaimed. The window grows from there. */
  #receivedAtIdle = 0;
  #credit = 0;
  #crediting = false;
  #reclaiming = false;
  #body: (Fragment & { deliver: (bytes: Buffer) => void }) | undefined;

  constructor(
    private readonly sendFrame: Send,
    private readonly throttle: Throttle,
    private readonly closed: AbortSignal,
  ) {}

  get isReceiving(): boolean {
    return this.#body !== undefined;
  }

  /** Until this is called, the other side cannot send a body. */
  open(): void {
    this.#give(this.#window() - this.#credit);
  }

  /** Credits even a little, so that the sender sees progress on a slow link, or takes back what an idle one has. */
  tick(): void {
    if (this.receivedBytes > this.#receivedAtTick) this.#topUp(1);
    else this.#receivedAtIdle = this.receivedBytes;
    this.#receivedAtTick = this.receivedBytes;
    this.reclaim();
  }

  /** Asks for credit back if the other side has more than the limit now allows. */
  reclaim(): void {
    if (this.#reclaiming || this.#credit <= this.#window()) return;
    this.#reclaiming = true;
    this.#receivedAtIdle = this.receivedBytes;
    this.sendFrame(numberFrame(FRAME.reclaim, this.#window()));
  }

  /** Takes the sender's answer to `reclaim`. */
  released(bytes: number): void {
    if (!this.#reclaiming || bytes > this.#credit) throw new FormatError('It gave up credit out of turn.');
    this.#reclaiming = false;
    this.#credit -= bytes;
    this.#topUp();
  }

  begin(size: number, deliver: (bytes: Buffer) => void): void {
    const expected = this.#credit > 0 && !this.#body;
    if (!expected || size < 1 || size > LIMITS.bodyBytes) throw new FormatError('It sent a body out of turn or size.');
    this.#body = { bytes: Buffer.allocUnsafeSlow(size), filled: 0, deliver };
  }

  /** Returns what has come of the body under way, if there is one. */
  abort(): Fragment | undefined {
    const body = this.#body;
    this.#body = undefined;
    return body;
  }

  data(piece: Uint8Array): void {
    const body = this.#body;
    if (!body || piece.length > Math.min(this.#credit, body.bytes.length - body.filled)) {
      throw new FormatError('It sent more data than it may.');
    }
    body.bytes.set(piece, body.filled);
    body.filled += piece.length;
    this.#credit -= piece.length;
    this.receivedBytes += piece.length;
    this.#topUp();
    if (body.filled < body.bytes.length) return;
    this.#body = undefined;
    body.deliver(body.bytes);
  }

  /** Fills the window, unless less than `leastBytes` are missing. By default that is an eighth of it. */
  #topUp(leastBytes?: number): void {
    const isDue = (): boolean => this.#window() - this.#credit >= (leastBytes ?? this.#window() / 8);
    const fill = async (): Promise<void> => {
      this.#crediting = true;
      while (isDue()) {
        const bytes = Math.min(this.#window() - this.#credit, Math.ceil(this.#window() / 4));
        await this.throttle.pass(bytes, this.closed);
        this.#give(bytes);
      }
      this.#crediting = false;
    };
    if (!this.#crediting) fill().catch(() => undefined); // It fails only when the channel has closed.
  }

  /**
   * The most credit that the sender should have. Under a limit it starts small and grows with what arrives, up to a
   * quarter of a second's bytes.
   */
  #window(): number {
    const rate = this.throttle.bytesPerSecond();
    if (rate === Infinity) return LIMITS.windowBytes;
    return clamp(Math.min(rate / 4, this.receivedBytes - this.#receivedAtIdle), 16 * KiB, LIMITS.windowBytes);
  }

  #give(bytes: number): void {
    this.#credit += bytes;
    this.sendFrame(numberFrame(FRAME.credit, bytes));
  }
}
