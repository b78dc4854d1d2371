import { setMaxListeners } from 'node:events';
import type { Clock } from './clock.js';
import { asError } from './errors.js';

export interface Deferred<T> {
  promise: Promise<T>;
  resolve: (value: T) => void;
  reject: (error: unknown) => void;
}

export function deferred<T = void>(): Deferred<T> {
  const parts = {} as Deferred<T>;
  parts.promise = new Promise<T>((resolve, reject) => Object.assign(parts, { resolve, reject }));
  return parts;
}

/** An AbortController whose signal any number of waits may share. */
export function newController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/** Every request ends so, and to make a new error each time would cost more than the rest of its bookkeeping. */
const WORK_HAS_ENDED: unknown = AbortSignal.abort().reason;

/** Runs `work` with a controller that follows the parents, and aborts whatever `work` leaves behind. */
export async function withController<T>(
  parents: readonly AbortSignal[],
  work: (controller: AbortController) => Promise<T>,
): Promise<T> {
  const controller = newController();
  const follow = (event: Event): void => controller.abort((event.target as AbortSignal).reason);
  for (const parent of parents) parent.throwIfAborted();
  for (const parent of parents) parent.addEventListener('abort', follow);
  try {
    return await work(controller);
  } finally {
    for (const parent of parents) parent.removeEventListener('abort', follow);
    controller.abort(WORK_HAS_ENDED);
  }
}

/** Stops waiting for `promise` when `signal` aborts. The work behind it goes on. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(asError(signal.reason));
    if (signal.aborted) onAbort();
    else signal.addEventListener('abort', onAbort, { once: true });
    promise
      .then(resolve, reject)
      .finally(() => signal.removeEventListener('abort', onAbort))
      .catch(reject);
  });
}

export interface WaitOptions {
  signal?: AbortSignal;
  limit?: { clock: Clock; ms: number };
}

/** Tells listeners that some state changed, so that they can look at it again. */
export class Changes {
  readonly #listeners = new Set<() => void>();

  /** Returns a function that stops listening. */
  listen(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  notify(): void {
    for (const listener of [...this.#listeners]) listener();
  }

  /** Resolves to true once `condition` holds, or to false when the time limit passes first. */
  async until(condition: () => boolean, { signal, limit }: WaitOptions = {}): Promise<boolean> {
    if (condition()) return true;
    const outcome = deferred<boolean>();
    const stopListening = this.listen(() => {
      if (condition()) outcome.resolve(true);
    });
    const cancelTimer = limit?.clock.after(limit.ms, () => outcome.resolve(false));
    try {
      return await abortable(outcome.promise, signal);
    } finally {
      stopListening();
      cancelTimer?.();
    }
  }
}

/** The side of `Changes` that only listens. */
export type Watchable = Pick<Changes, 'listen' | 'until'>;
