import { z } from 'zod';
import type { Clock } from '../../base/clock.js';
import { sum } from '../../base/collections.js';
import { Semaphore } from '../../base/concurrency.js';
import { FormatError, reasonOf } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { countSchema, decodeRecord, encodeRecord } from '../../base/records.js';
import { abortable, deferred, type Deferred, newController, withController } from '../../base/waiting.js';
import { discard } from '../../platform/memory.js';
import { plainText } from '../contracts/contracts.js';
import { Refusal, Unreachable } from '../holder.js';
import { BodyReceiver, BodySender } from './body-transfer.js';
import type { Fragment } from './fragments.js';
import { FRAME, frame, FrameReader, numberFrame } from './frames.js';
import type { Throttles } from './throttle.js';
import type { Link } from './transport.js';
import { TICK_MS, Watchdog } from './watchdog.js';

/** A request has `op`; its answer has the same `id`, and `error` if it is a refusal. */
const messageSchema = z.object({
  id: countSchema.max(2 ** 32 - 1),
  op: z.string().optional(),
  value: z.unknown().optional(),
  error: z.object({ code: z.string(), message: z.string() }).optional(),
  size: countSchema.optional(),
});
type Message = z.infer<typeof messageSchema>;

export interface Payload {
  value?: unknown;
  body?: readonly Uint8Array[];
  /** Frees the memory of the body as soon as it has been sent. Nothing else may still use it. */
  discardBody?: boolean;
  /** Told how much of the body has left. */
  onSent?: (bytes: number) => void;
  /** Of a request: told what has come of the answer's body, if the channel closes in the middle of that. */
  onBrokenOff?: (start: Fragment) => void;
}

export type RequestHandler = (op: string, request: Payload, signal: AbortSignal) => Promise<Payload>;

/** The most frames that the other side may send before `trust` is called. */
const FRAMES_BEFORE_TRUST = 32;

/** Requests and answers in both directions over one link. Whatever the other side does, memory and time are bounded. */
export class Channel {
  /** It closed because the other side broke the rules, and not because the connection failed. */
  faulted = false;
  /** When the last frame came. */
  heardAt = -Infinity;
  readonly #watchdog = new Watchdog();
  readonly #closing = newController();
  readonly #sender: BodySender;
  readonly #receiver: BodyReceiver;
  readonly #requestSlots = new Semaphore(LIMITS.requestsInFlight);
  /** Our requests that have no answer yet, by id. Each holds one of the request slots. */
  readonly #pending = new Map<number, Deferred<Payload> & Pick<Payload, 'onBrokenOff'>>();
  /** The other side's requests that we are working on, by id. */
  readonly #serving = new Map<number, AbortController>();
  #lastId = 0;
  /** The message whose body came last, or is coming. */
  #incoming: Message | undefined;
  #framesLeft = FRAMES_BEFORE_TRUST;
  #stopTicking: () => void;

  constructor(
    readonly link: Link,
    private readonly handler: RequestHandler,
    private readonly clock: Clock,
    throttles: Throttles,
  ) {
    const send = (parts: Uint8Array[]): void => this.#send(parts);
    this.#sender = new BodySender(send, throttles.up, () => link.isCongested ?? false);
    this.#receiver = new BodyReceiver(send, throttles.down, this.closed);
    this.#stopTicking = this.#scheduleTick();
    const reader = new FrameReader({
      frame: (type, payload) => this.#onFrame(type, payload),
      data: (piece) => this.#receiver.data(piece),
    });
    link.listen({
      closed: () => this.close('The connection ended.'),
      drained: () => this.#sender.onDrained(),
      data: (bytes) => {
        try {
          if (!this.closed.aborted) reader.push(bytes);
        } catch (error) {
          this.#fault(reasonOf(error));
        }
      },
    });
  }

  /** Aborts, with an Unreachable as its reason, when the channel closes. */
  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  /**
   * Lifts the limit on frames once the other side has proved who it is. With `bodies`, it also gets credit to send
   * those.
   */
  trust({ bodies = true } = {}): void {
    this.#framesLeft = Infinity;
    if (bodies) this.#receiver.open();
  }

  /** @throws Refusal, Unreachable, or the reason of `signal`. */
  request(op: string, payload: Payload, signal: AbortSignal): Promise<Payload> {
    return withController([signal, this.closed], async ({ signal: either }) => {
      await this.#requestSlots.acquire(either);
      this.#lastId = (this.#lastId + 1) >>> 0;
      const id = this.#lastId;
      const answer = deferred<Payload>();
      answer.promise.catch(() => undefined); // An answer may come after its caller has left.
      this.#pending.set(id, { ...answer, onBrokenOff: payload.onBrokenOff });
      // The download limit may have dropped since credit was given, and the answer must keep to the new one.
      this.#receiver.reclaim();
      try {
        await this.#sendMessage({ id, op }, payload, either);
      } catch (error) {
        this.#settle(id);
        throw error;
      }
      // The answer may have come already, and the watchdog would then wait for it for ever.
      if (this.#pending.has(id)) this.#watchdog.sent(id);
      try {
        return await abortable(answer.promise, either);
      } finally {
        // If the caller gave up, the request is cancelled. Its slot stays taken until the answer comes, because the
        // other side counts it as in flight until then.
        if (this.#pending.has(id)) this.#send(numberFrame(FRAME.cancel, id));
      }
    });
  }

  get isFallingSilent(): boolean {
    return this.#watchdog.isFallingSilent;
  }

  close(reason: string): void {
    if (this.closed.aborted) return;
    this.#stopTicking();
    const start = this.#receiver.abort();
    if (start && this.#incoming!.op === undefined) this.#pending.get(this.#incoming!.id)?.onBrokenOff?.(start);
    this.#closing.abort(new Unreachable(reason));
    this.link.close();
  }

  #fault(reason: string): void {
    this.faulted ||= !this.closed.aborted;
    this.close(reason);
  }

  #send(parts: Uint8Array[]): void {
    if (this.closed.aborted) return;
    try {
      this.link.send(parts);
      if (this.link.unsentBytes > LIMITS.unsentBytes) this.#fault('It does not read what it is sent.');
    } catch (error) {
      this.close(reasonOf(error));
    }
  }

  async #sendMessage(head: Message, payload: Payload, signal: AbortSignal): Promise<void> {
    const { value, body = [], discardBody, onSent } = payload;
    const size = sum(body, (part) => part.length);
    if (size > 0) await this.#sender.send(encodeRecord({ ...head, value, size }), body, signal, onSent);
    else this.#send(frame(FRAME.message, encodeRecord({ ...head, value })));
    if (discardBody) discard(...body);
  }

  #onFrame(type: number, payload: Buffer): void {
    this.#watchdog.heardFrame();
    this.heardAt = this.clock.now();
    this.#framesLeft--;
    if (this.#framesLeft < 0) throw new FormatError('It sent too much before its hello.');
    if (type === FRAME.credit) this.#sender.addCredit(payload.readUInt32BE());
    else if (type === FRAME.cancel) this.#serving.get(payload.readUInt32BE())?.abort();
    else if (type === FRAME.reclaim) this.#sender.keepAtMost(payload.readUInt32BE());
    else if (type === FRAME.release) this.#receiver.released(payload.readUInt32BE());
    else if (type === FRAME.abort) this.#receiver.abort();
    else if (type === FRAME.message || type === FRAME.begin) {
      const message = decodeRecord(messageSchema, payload, 'Its message');
      if (type === FRAME.message) return this.#onMessage(message);
      this.#receiver.begin(message.size ?? 0, (body) => this.#onMessage(message, [body]));
      this.#incoming = message;
    }
  }

  #onMessage({ id, op, value, error }: Message, body?: Uint8Array[]): void {
    if (op !== undefined) {
      if (this.#serving.size >= LIMITS.requestsInFlight || this.#serving.has(id)) {
        throw new FormatError('It sent too many requests at once.');
      }
      this.#watchdog.heardRequest();
      this.#receiver.reclaim();
      this.#serve(id, op, { value, body }).catch(() => undefined); // It fails only when the channel has closed.
      return;
    }
    const answer = this.#settle(id);
    if (!answer) throw new FormatError('It answered a question that was not asked.');
    this.#watchdog.heardAnswer(id);
    if (error) answer.reject(new Refusal(error.code, plainText(error.message, 300)));
    else answer.resolve({ value, body });
  }

  /** Ends the wait for a request and frees its slot. Returns undefined if no such request is pending. */
  #settle(id: number): Deferred<Payload> | undefined {
    const answer = this.#pending.get(id);
    if (this.#pending.delete(id)) this.#requestSlots.release();
    return answer;
  }

  /** Answers one request. If the handler fails or the request is cancelled, the answer is a refusal. */
  #serve(id: number, op: string, request: Payload): Promise<void> {
    return withController([this.closed], async (controller) => {
      this.#serving.set(id, controller);
      try {
        await this.#sendMessage({ id }, await this.handler(op, request, controller.signal), controller.signal);
      } catch (thrown) {
        const code = thrown instanceof Refusal ? thrown.code : thrown instanceof FormatError ? 'invalid' : 'failed';
        await this.#sendMessage({ id, error: { code, message: reasonOf(thrown).slice(0, 300) } }, {}, this.closed);
      } finally {
        this.#serving.delete(id);
      }
    });
  }

  /** On each tick the watchdog judges the other side, credit is adjusted, and a ping shows that we are alive. */
  #scheduleTick(): () => void {
    return this.clock.after(TICK_MS, () => {
      const waiting = this.#pending.size > 0 || this.#sender.isSending || this.#receiver.isReceiving;
      const verdict = this.#watchdog.tick(this.#sender.acknowledgedBytes + this.#receiver.receivedBytes, waiting);
      if (verdict) return verdict.isFault ? this.#fault(verdict.reason) : this.close(verdict.reason);
      this.#stopTicking = this.#scheduleTick();
      this.#receiver.tick();
      this.#send(frame(FRAME.ping));
    });
  }
}
