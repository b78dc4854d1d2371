import type { Patience } from '../base/pack-store.js';
import { listed } from '../base/text.js';
import type { LazyDashboard } from './dashboard/lazy.js';
import type { DibsNode } from './node.js';
import type { DaemonFacts } from './status.js';

export interface Progress {
  label: string;
  done: number;
  total?: number;
  unit?: 'bytes' | 'packs';
}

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
}

export interface Context {
  node: DibsNode;
  /** Present when a daemon serves the call. */
  daemon?: { facts(): DaemonFacts; stop(): void; dashboard: LazyDashboard };
}

export function patienceOf(call: Pick<Call, 'signal' | 'notice'>, waitMs?: number): Patience {
  let last = '';
  const onWaiting = (names: string[]): void => {
    const message = `Waiting for ${listed(names)}. A passive peer calls at least once in its poll_interval.`;
    if (message !== last) call.notice((last = message));
  };
  return { signal: call.signal, waitMs, onWaiting };
}
