import { LIMITS } from './limits.js';
import { abortable, Changes, deferred, type Deferred } from './waiting.js';

/** Lets a fixed number of callers in at once, in order of arrival. With one permit it is a lock. */
export class Semaphore {
  #free: number;
  readonly #waiting = new Set<Deferred<void>>();

  constructor(permits = 1) {
    this.#free = permits;
  }

  /** Whether a caller would have to wait. */
  get isTaken(): boolean {
    return this.#free === 0;
  }

  async acquire(signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    if (this.#free > 0) {
      this.#free--;
      return;
    }
    const turn = deferred();
    this.#waiting.add(turn);
    try {
      await abortable(turn.promise, signal);
    } catch (error) {
      // If this caller has left the queue already, it was given a permit just as it aborted, and must pass that on.
      if (!this.#waiting.delete(turn)) this.release();
      throw error;
    }
  }

  release(): void {
    const [next] = this.#waiting;
    if (!next) {
      this.#free++;
      return;
    }
    this.#waiting.delete(next);
    next.resolve();
  }

  async run<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    await this.acquire(signal);
    try {
      return await work();
    } finally {
      this.release();
    }
  }
}

/** Owns promises that nobody awaits directly. Without `onError`, the first failure is rethrown by the waits. */
export class TaskGroup {
  readonly #changes = new Changes();
  readonly #onError: (error: unknown) => void;
  #running = 0;
  #failure: { error: unknown } | undefined;

  constructor(onError?: (error: unknown) => void) {
    this.#onError = onError ?? ((error) => (this.#failure ??= { error }));
  }

  get running(): number {
    return this.#running;
  }

  add(task: Promise<unknown>): void {
    this.#running++;
    void task.catch(this.#onError).finally(() => {
      this.#running--;
      this.#changes.notify();
    });
  }

  /** Waits until fewer than `count` tasks run. Throws as soon as one has failed. */
  async below(count: number): Promise<void> {
    while (this.#running >= count && !this.#failure) {
      await this.#changes.until(() => this.#running < count || !!this.#failure);
    }
    if (this.#failure) throw this.#failure.error;
  }

  /** Waits for every task, failed or not. */
  async settled(): Promise<void> {
    while (this.#running > 0) await this.#changes.until(() => this.#running === 0);
  }

  /** Waits for every task, and then throws the first failure. */
  async finish(): Promise<void> {
    await this.settled();
    if (this.#failure) throw this.#failure.error;
  }
}

/** Runs `work` on each item, `width` at a time. After a failure it starts no more, and waits for those that run. */
export async function forEachAtOnce<T>(
  items: Iterable<T>,
  width: number,
  work: (item: T) => Promise<void>,
): Promise<void> {
  const group = new TaskGroup();
  try {
    for (const item of items) {
      await group.below(width);
      group.add(work(item));
    }
  } finally {
    await group.finish();
  }
}

/** Lets timers and sockets run in the middle of a long stretch of work on the main thread. */
export function yieldToEventLoop(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/**
 * Hands out the items in slices, and lets the event loop in between two, so that a long list holds up nothing else. A list
 * that fits into one slice never waits.
 */
export async function* inSlices<T>(items: Iterable<T>, size: number = LIMITS.itemsInSlice): AsyncGenerator<T[]> {
  let slice: T[] = [];
  for (const item of items) {
    if (slice.length === size) {
      yield slice;
      slice = [];
      await yieldToEventLoop();
    }
    slice.push(item);
  }
  if (slice.length > 0) yield slice;
}
