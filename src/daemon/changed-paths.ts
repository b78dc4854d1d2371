import type { RawPath } from '../base/raw-path.js';

const MOST_PATHS = 50_000;
/** In multiples of the quiet time: how long a quiet file waits for a stream of new ones, and a restless file for calm. */
const PATIENCE = { quiet: 6, restless: 60 };

/** The paths that have changed, and when a snapshot of them is due. A path that never goes quiet holds up no other. */
export class ChangedPaths {
  #paths = new Map<RawPath, { first: number; last: number }>();

  get size(): number {
    return this.#paths.size;
  }

  /** @param top Stands for all paths once there are too many. */
  note(path: RawPath, top: RawPath, now: number): void {
    const key = this.#paths.size < MOST_PATHS || this.#paths.has(path) ? path : top;
    this.#paths.set(key, { first: this.#paths.get(key)?.first ?? now, last: now });
  }

  /** When a snapshot is due if nothing else happens. */
  dueAt(quietMs: number): number {
    let [oldest, youngest, firstQuiet] = [Infinity, -Infinity, Infinity];
    for (const { first, last } of this.#paths.values()) {
      oldest = Math.min(oldest, first);
      youngest = Math.max(youngest, first);
      firstQuiet = Math.min(firstQuiet, last);
    }
    const calm = Math.max(firstQuiet, youngest) + quietMs;
    return Math.min(calm, firstQuiet + PATIENCE.quiet * quietMs, oldest + PATIENCE.restless * quietMs);
  }

  take(): RawPath[] {
    const paths = [...this.#paths.keys()];
    this.#paths = new Map();
    return paths;
  }
}
