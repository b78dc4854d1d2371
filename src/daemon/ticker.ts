import { SECOND } from '../base/clock.js';
import { Changes } from '../base/waiting.js';
import type { NodeWith } from '../node/parts.js';

type TickingNode = NodeWith<'closing' | 'configChanges' | 'env' | 'grid' | 'jobs' | 'settings' | 'state'>;

const BUSY_MS = SECOND;
const IDLE_MS = 10 * SECOND;
const IDLE_AFTER_MS = 30 * SECOND;

/**
 * The one timer that all periodic checks of the daemon share. Waking the process costs more than the checks do, so it
 * ticks less often while the node is idle.
 */
export class Ticker {
  readonly #ticks = new Changes();
  #count = 0;
  #busyAt: number;
  #isSlow = false;
  #cancel: () => void;

  /** Starts at once, and ticks until the node closes. */
  constructor(private readonly node: TickingNode) {
    this.#busyAt = node.env.clock.elapsed();
    this.#cancel = this.#schedule();
    const sources = [node.grid.work, node.state.changes, node.configChanges, node.jobs.runner.changes];
    const stops = sources.map((changes) => changes.listen(() => this.#noteActivity()));
    node.closing.addEventListener('abort', () => [...stops, this.#cancel].forEach((stop) => stop()), { once: true });
  }

  /** Resolves at the next tick, and rejects when the node closes. */
  async next(): Promise<void> {
    const count = this.#count;
    await this.#ticks.until(() => this.#count > count, { signal: this.node.closing });
  }

  #noteActivity(): void {
    this.#busyAt = this.node.env.clock.elapsed();
    if (!this.#isSlow) return;
    this.#cancel();
    this.#cancel = this.#schedule();
  }

  #schedule(): () => void {
    const { env, settings, closing } = this.node;
    this.#isSlow = env.clock.elapsed() - this.#busyAt > IDLE_AFTER_MS;
    const idleMs = Math.min(IDLE_MS, settings['audit.every'], settings['prune.every']);
    return env.clock.after(this.#isSlow ? Math.max(BUSY_MS, idleMs) : BUSY_MS, () => {
      if (closing.aborted) return;
      this.#cancel = this.#schedule();
      this.#count++;
      this.#ticks.notify();
    });
  }
}
