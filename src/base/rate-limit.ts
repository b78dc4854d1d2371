import { LRUCache } from 'lru-cache';
import type { Clock } from './clock.js';

const MAX_CALLERS = 16_384;

/** Gives each caller an allowance of `burst`, which grows back by one every `everyMs`. */
export class RateLimit {
  // With `max` the cache would take the memory for all its entries at once.
  readonly #allowances = new LRUCache<string, { left: number; at: number }>({
    maxSize: MAX_CALLERS,
    sizeCalculation: () => 1,
  });

  constructor(
    private readonly clock: Clock,
    private readonly burst: number,
    private readonly everyMs: number,
  ) {}

  /** Takes one and returns 0, or returns how long the caller must wait for it. */
  take(caller: string): number {
    const at = this.clock.elapsed();
    const before = this.#allowances.get(caller) ?? { left: this.burst, at };
    const left = Math.min(this.burst, before.left + (at - before.at) / this.everyMs);
    if (left < 1) return (1 - left) * this.everyMs;
    this.#allowances.set(caller, { left: left - 1, at });
    return 0;
  }
}
