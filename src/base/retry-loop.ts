import { SECOND } from './clock.js';
import type { Environment } from './environment.js';
import { DibsError, Interrupted, reasonOf } from './errors.js';
import { Changes, newController } from './waiting.js';

const FIRST_RETRY_MS = SECOND;

export interface RetryLoopOptions {
  /** Resolves to false, or throws, if there is more to do. */
  work(signal: AbortSignal): Promise<boolean>;
  /** The longest wait before it tries again. */
  retryMs(): number;
  /** How long after a success the work runs again. By default it runs again only when asked. */
  repeatMs?: number;
}

/** Runs background work until it succeeds, with exponential backoff. Two runs never overlap. */
export class RetryLoop {
  /** Why the last run failed. */
  problem: string | undefined;
  /** Tells when a run has ended, and no other follows at once. */
  readonly changes = new Changes();
  readonly #stopping = newController();
  #running = false;
  #runRequested = false;
  #failures = 0;
  #cancelTimer: (() => void) | undefined;

  constructor(
    private readonly env: Pick<Environment, 'clock' | 'random' | 'log'>,
    private readonly options: RetryLoopOptions,
  ) {}

  get isRunning(): boolean {
    return this.#running;
  }

  /** Runs it now, or once more after the run that is under way. */
  runNow(): void {
    if (this.#stopping.signal.aborted) return;
    this.#cancelTimer?.();
    this.#runRequested = true;
    if (!this.#running) void this.#run();
  }

  /** Schedules another run as if the last had failed. Callers use it when what a run achieved has been lost since. */
  retry(): void {
    this.#schedule(Math.min(this.options.retryMs(), FIRST_RETRY_MS * 1.5 ** this.#failures++));
  }

  /** Waits for the run that is under way, and one that was asked for meanwhile. */
  async idle(signal?: AbortSignal, limitMs?: number): Promise<void> {
    const limit = limitMs === undefined ? undefined : { clock: this.env.clock, ms: limitMs };
    await this.changes.until(() => !this.#running, { signal, limit });
  }

  stop(): Promise<void> {
    this.#stopping.abort(new Interrupted());
    this.#cancelTimer?.();
    return this.idle();
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopping;
    this.#running = true;
    let done = false;
    while (this.#runRequested && !signal.aborted) {
      this.#runRequested = false;
      try {
        done = await this.options.work(signal);
        this.problem = undefined;
      } catch (err) {
        done = false;
        this.problem = reasonOf(err);
        if (!(err instanceof DibsError) && !signal.aborted)
          this.env.log.error({ err }, 'A task in the background failed');
      }
    }
    this.#running = false;
    if (!done) this.retry();
    else if (this.options.repeatMs !== undefined) this.#schedule(this.options.repeatMs);
    if (done) this.#failures = 0;
    this.changes.notify();
  }

  /** Waits between half of `ms` and all of it, at random, so that loops that failed together do not retry together. */
  #schedule(ms: number): void {
    if (this.#stopping.signal.aborted) return;
    this.#cancelTimer?.();
    this.#cancelTimer = this.env.clock.after(ms * (0.5 + this.env.random.fraction() / 2), () => this.runNow());
  }
}
