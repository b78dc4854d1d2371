import type { Clock } from '../base/clock.js';
import type { StartTransport } from '../peer/wire/transport.js';

const MAX_CALLS = 64;

interface IncomingCall {
  linkId: string;
  host: string;
  time: number;
}

/** A node cannot dial itself from outside, so the only proof that it can be dialled is a call. This notes them. */
export class IncomingCalls {
  #calls: IncomingCall[] = [];

  constructor(private readonly clock: Clock) {}

  /** The last direct calls, oldest first, since the node began to listen where it does now. */
  get recent(): readonly IncomingCall[] {
    return this.#calls;
  }

  /** The same way to start a transport, with the calls that it takes noted here. */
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
