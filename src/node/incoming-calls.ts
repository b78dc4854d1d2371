import type { Clock } from '../base/clock.js';
import type { StartTransport } from '../peer/wire/transport.js';

const MAX_CALLS = 64;

interface IncomingCall {
  linkId: string;
  host: string;
  time: number;
}

/**
 * Records the calls that come in, for `dibs doctor`. A node cannot dial itself from outside, so only a call from
 * another machine proves that it can be reached.
 */
export class IncomingCalls {
  #calls: IncomingCall[] = [];

  constructor(private readonly clock: Clock) {}

  /** The last direct calls, oldest first, since the node began to listen where it does now. */
  get recent(): readonly IncomingCall[] {
    return this.#calls;
  }

  /** Wraps `startTransport` so that the calls it accepts are recorded here. */
  recording(startTransport: StartTransport): StartTransport {
    return async (listen, accept) => {
      const calls: IncomingCall[] = [];
      const transport = await startTransport(listen, (link) => {
        if (!link.relayed) calls.push({ linkId: link.remoteId, host: link.remoteHost, time: this.clock.now() });
        if (calls.length > MAX_CALLS) calls.shift();
        accept(link);
      });
      this.#calls = calls;
      return transport;
    };
  }
}
