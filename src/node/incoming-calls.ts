import type { Environment } from '../base/environment.js';
import type { Link, StartTransport } from '../peer/wire/transport.js';

const REMEMBERED = 64;

export interface Caller {
  linkId: string;
  host: string;
  time: number;
}

const callers = new WeakMap<Environment, Caller[]>();

/** The last direct calls that came in, oldest first, since the node began to listen where it does now. */
export const callersOf = (env: Environment): readonly Caller[] => callers.get(env) ?? [];

/** A node cannot dial itself from outside, so the only proof that it can be dialled is a call. This notes them. */
export function notingCallers(startTransport: StartTransport, env: Environment): StartTransport {
  return async (listen, accept) => {
    const noted: Caller[] = [];
    const transport = await startTransport(listen, (link: Link) => {
      if (!link.relayed) noted.push({ linkId: link.remoteId, host: link.remoteHost, time: env.clock.now() });
      if (noted.length > REMEMBERED) noted.shift();
      accept(link);
    });
    callers.set(env, noted);
    return transport;
  };
}
