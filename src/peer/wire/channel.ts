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
import { BodyReceiver, BodySender } from './body-lane.js';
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
  /** Nobody needs the body once it has been sent. */
  isSpent?: boolean;
}

export type RequestHandler = (op: string, request: Payload, signal: AbortSignal) => Promise<Payload>;

const FRAMES_OF_STRANGER = 32;

/** Requests and answers in both directions over one link. Whatever the other side does, memory and time are bounded. */
export class Channel {
  /** It closed because the other side broke the rules, and not because the connection failed. */
  faulted = false;
  readonly #watchdog = new Watchdog();
  readonly #closing = newController();
  readonly #sender: BodySender;
  readonly #receiver: BodyReceiver;
  readonly #places = new Semaphore(LIMITS.requestsInFlight);
  readonly #asked = new Map<number, Deferred<Payload>>();
  readonly #serving = new Map<number, AbortController>();
  #nextId = 0;
  #framesLeft = FRAMES_OF_STRANGER;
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
      drained: () => this.#sender.lookAgain(),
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

  /** Lifts the limits on strangers. */
  trust({ bodies = true } = {}): void {
    this.#framesLeft = Infinity;
    if (bodies) this.#receiver.open();
  }

  /** @throws Refusal, Unreachable, or the reason of `signal`. */
  request(op: string, payload: Payload, signal: AbortSignal): Promise<Payload> {
    return withController([signal, this.closed], async ({ signal: either }) => {
      await this.#places.acquire(either);
      const id = (this.#nextId = (this.#nextId + 1) >>> 0);
      const answer = deferred<Payload>();
      answer.promise.catch(() => undefined); // An answer may come after its caller has left.
      this.#asked.set(id, answer);
      this.#receiver.reclaim();
      try {
        await this.#sendMessage({ id, op }, payload, either);
      } catch (error) {
        this.#settle(id);
        throw error;
      }
      if (this.#asked.has(id)) this.#watchdog.sent(id);
      try {
        return await abortable(answer.promise, either);
      } finally {
        // The place stays taken until the other side answers, as it counts the request until then.
        if (this.#asked.has(id)) this.#send(numberFrame(FRAME.cancel, id));
      }
    });
  }

  close(reason: string): void {
    if (this.closed.aborted) return;
    this.#stopTicking();
    this.#closing.abort(new Unreachable(reason));
    this.#receiver.abort();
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

  async #sendMessage(head: Message, { value, body = [], isSpent }: Payload, signal: AbortSignal): Promise<void> {
    const size = sum(body, (part) => part.length);
    if (size > 0) await this.#sender.send(encodeRecord({ ...head, value, size }), body, signal);
    else this.#send(frame(FRAME.message, encodeRecord({ ...head, value })));
    if (isSpent) discard(...body);
  }

  #onFrame(type: number, payload: Buffer): void {
    this.#watchdog.heardFrame();
    if (--this.#framesLeft < 0) throw new FormatError('It sent too much before its hello.');
    if (type === FRAME.credit) this.#sender.addCredit(payload.readUInt32BE());
    else if (type === FRAME.cancel) this.#serving.get(payload.readUInt32BE())?.abort();
    else if (type === FRAME.reclaim) this.#sender.keepAtMost(payload.readUInt32BE());
    else if (type === FRAME.release) this.#receiver.released(payload.readUInt32BE());
    else if (type === FRAME.abort) this.#receiver.abort();
    else if (type === FRAME.message || type === FRAME.begin) {
      const message = decodeRecord(messageSchema, payload, 'Its message');
      if (type === FRAME.message) this.#onMessage(message);
      else this.#receiver.begin(message.size ?? 0, (body) => this.#onMessage(message, [body]));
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

  #settle(id: number): Deferred<Payload> | undefined {
    const answer = this.#asked.get(id);
    if (this.#asked.delete(id)) this.#places.release();
    return answer;
  }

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

  #scheduleTick(): () => void {
    return this.clock.after(TICK_MS, () => {
      const waiting = this.#asked.size > 0 || this.#sender.isSending || this.#receiver.isReceiving;
      const verdict = this.#watchdog.tick(this.#sender.takenBytes + this.#receiver.receivedBytes, waiting);
      if (verdict) return verdict.isFault ? this.#fault(verdict.reason) : this.close(verdict.reason);
      this.#stopTicking = this.#scheduleTick();
      this.#receiver.tick();
      this.#send(frame(FRAME.ping));
    });
  }
}
