import { DibsError } from '../base/errors.js';
import type { HolderWait } from '../base/pack-store.js';
import type { Progress } from '../base/progress.js';
import { listed } from '../base/text.js';
import type { DibsNode } from '../node/node.js';
import type { DaemonFacts } from '../status/daemon-facts.js';
import type { Ending } from './ending.js';

/** The caller's end of one call of the control API. */
export interface Call {
  signal: AbortSignal;
  progress(progress: Progress): void;
  /** A line for stderr. */
  notice(message: string): void;
  /** One of many results. It resolves when the caller can take the next. */
  item(value: object): Promise<void>;
  write(bytes: Uint8Array): Promise<void>;
  /** What the caller sends. It throws if the caller goes away before the end. */
  input(): AsyncIterable<Uint8Array>;
  /** Told how the operation ended, just before its result is returned. */
  ended?(ending: Ending): void;
}

/** Opens and closes the daemon's dashboard. */
export interface DashboardPort {
  link(context: Required<Context>): Promise<DashboardLink>;
  /** Returns whether it was open. */
  close(): Promise<boolean>;
}

export interface Context {
  node: DibsNode;
  /** Present when a daemon serves the call. */
  daemon?: { facts(): DaemonFacts; stop(): void; dashboard: DashboardPort };
}

export function holderWaitOf(call: Pick<Call, 'signal' | 'notice'>, waitMs?: number): HolderWait {
  // With a time to wait, every absent holder is awaited, so nothing can be said of who calls whom. Without one, only
  // those are that cannot be dialled, which may be active peers whose address is not known.
  const why = waitMs === undefined ? ' A peer that cannot be dialled calls at least once in its poll_interval.' : '';
  let last = '';
  const onWaiting = (names: string[]): void => {
    const message = `Waiting for ${listed(names)}.${why}`;
    if (message === last) return;
    last = message;
    call.notice(message);
  };
  return { signal: call.signal, waitMs, onWaiting };
}

export interface DashboardLink {
  /** It lets one browser in, once. The secret is in the fragment, which a browser sends nowhere by itself. */
  url: string;
  expires: string;
  /** A page that leads to `url` and that only the user can read: a browser's arguments are open to all users. */
  file: string;
}

/**
 * Makes a `Call` from the given parts. By default it drops progress and notices, and refuses items, output and input.
 */
export function callWith(parts: Partial<Call> & Pick<Call, 'signal'>): Call {
  const refuse = (): never => {
    throw new DibsError('This caller has no input or output.');
  };
  return { progress: () => undefined, notice: () => undefined, item: refuse, write: refuse, input: refuse, ...parts };
}
