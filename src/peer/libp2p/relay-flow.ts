import type { Stream, StreamMessageEvent } from '@libp2p/interface';
import { asError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';

/** Resolves when the sender may go on after these bytes, and rejects if it may not. Undefined is for "at once". */
export type Meter = (bytes: number) => Promise<void> | undefined;

/**
 * Flow control for the circuits of one relay. libp2p joins the two streams of a circuit through queues without a bound,
 * and fills a second queue that nothing reads, so a fast sender could use up the relay's memory.
 */
export class RelayFlowControl {
  /** For each piece that a stream has read: what to call when the other stream of its circuit has taken it. */
  readonly #whenPassedOn = new WeakMap<object, () => void>();

  /** Gives a stream one reader, and pauses it while its bytes wait for the other side or for the meter. */
  attach(stream: Stream, meter: Meter): void {
    const whenPassedOn = this.#whenPassedOn;
    let waitingBytes = 0;
    let pendingMeterings = 0;
    let paused = false;
    const adjust = (): void => {
      const hold = waitingBytes > LIMITS.relayWindowBytes || pendingMeterings > 0;
      if (hold === paused || !['readable', 'paused'].includes(stream.readStatus)) return;
      paused = hold;
      if (hold) stream.pause();
      else stream.resume();
    };
    const onRead = (data: StreamMessageEvent['data']): void => {
      const bytes = data.byteLength;
      waitingBytes += bytes;
      whenPassedOn.set(data, () => {
        waitingBytes -= bytes;
        adjust();
      });
      const metering = meter(bytes);
      if (metering) pendingMeterings++;
      metering
        ?.then(() => {
          pendingMeterings--;
          adjust();
        })
        .catch((error: unknown) => stream.abort(asError(error)));
      adjust();
    };

    const listen = stream.addEventListener.bind(stream);
    const dispatch = stream.dispatchEvent.bind(stream);
    const send = stream.send.bind(stream);
    Object.assign(stream, {
      addEventListener(...[type, ...rest]: Parameters<typeof listen>): void {
        if (type !== 'message' || stream.listenerCount('message') === 0) listen(type, ...rest);
      },
      dispatchEvent(event: Event): boolean {
        if (event.type === 'message') onRead((event as StreamMessageEvent).data);
        return dispatch(event);
      },
      send(data: StreamMessageEvent['data']): boolean {
        const canSendMore = send(data);
        whenPassedOn.get(data)?.();
        return canSendMore;
      },
    });
  }
}
