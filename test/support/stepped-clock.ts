/** Lets whatever is ready run, links in memory included. It takes no time. */
export async function turns(count = 10) {
  for (let turn = 0; turn < count; turn++) await new Promise(setImmediate);
}

/** A clock that moves only when a test moves it. */
export class SteppedClock {
  #elapsedMs = 0;
  #timers = new Set<{ at: number; action: () => void }>();

  constructor(private readonly start = Date.now()) {}

  now = () => this.start + this.#elapsedMs;
  elapsed = () => this.#elapsedMs;

  after = (delayMs, action) => {
    const timer = { at: this.#elapsedMs + delayMs, action };
    this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  };

  /** Fires the timers of the next `ms` in order, and lets each have its effect. */
  async advance(ms) {
    const end = this.#elapsedMs + ms;
    for (;;) {
      await turns();
      const [next] = [...this.#timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
      if (!next) break;
      this.#timers.delete(next);
      this.#elapsedMs = Math.max(this.#elapsedMs, next.at);
      next.action();
    }
    this.#elapsedMs = end;
  }
}
