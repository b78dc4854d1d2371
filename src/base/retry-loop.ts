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
  /** When to do it again after it was done. By default only when asked. */
  restMs?: number;
}

/** Work in the background that is tried until it is done, ever more slowly. Two runs never overlap. */
export class RetryLoop {
  /** Why the last run failed. */
  problem: string | undefined;
  readonly #changes = new Changes();
  readonly #stopping = newController();
  #running = false;
  #again = false;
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
    this.#again = true;
    if (!this.#running) void this.#run();
  }

  /** What a run achieved has come undone. */
  retry(): void {
    this.#after(Math.min(this.options.retryMs(), FIRST_RETRY_MS * 1.5 ** this.#failures++));
  }

  /** Waits for the run that is under way, and one that was asked for meanwhile. */
  async idle(signal?: AbortSignal, limitMs?: number): Promise<void> {
    const limit = limitMs === undefined ? undefined : { clock: this.env.clock, ms: limitMs };
    await this.#changes.until(() => !this.#running, { signal, limit });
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
    while (this.#again && !signal.aborted) {
      this.#again = false;
      try {
        done = await this.options.work(signal);
        this.problem = undefined;
      } catch (err) {
        [done, this.problem] = [false, reasonOf(err)];
        if (!(err instanceof DibsError) && !signal.aborted)
          this.env.log.error({ err }, 'A task in the background failed');
      }
    }
    this.#running = false;
    if (!done) this.retry();
    else if (this.options.restMs !== undefined) this.#after(this.options.restMs);
    if (done) this.#failures = 0;
    this.#changes.notify();
  }

  #after(ms: number): void {
    if (this.#stopping.signal.aborted) return;
    this.#cancelTimer?.();
    this.#cancelTimer = this.env.clock.after(ms * (0.5 + this.env.random.fraction() / 2), () => this.runNow());
  }
}
