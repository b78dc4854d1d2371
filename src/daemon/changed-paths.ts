import type { RawPath } from '../base/raw-path.js';

const MOST_PATHS = 50_000;
/** A path that has gone quiet waits at most this many quiet times while other paths keep appearing. */
const QUIET_PATH_WAITS = 6;
/** A path that never stops changing waits at most this many quiet times. */
const BUSY_PATH_WAITS = 60;

/** The paths that have changed, and when a snapshot of them is due. A path that never goes quiet holds up no other. */
export class ChangedPaths {
  /** When each path first and last changed since the last `take`. */
  #paths = new Map<RawPath, { first: number; last: number }>();

  get size(): number {
    return this.#paths.size;
  }

  /** @param top The watched folder. Once there are too many paths, it is noted in the place of each new one. */
  note(path: RawPath, top: RawPath, now: number): void {
    const key = this.#paths.size < MOST_PATHS || this.#paths.has(path) ? path : top;
    this.#paths.set(key, { first: this.#paths.get(key)?.first ?? now, last: now });
  }

  /**
   * When a snapshot is due if nothing else happens. Normally that is when some path has been unchanged for `quietMs`,
   * and no new path has appeared for as long. A long copy or a busy log file could put that off for ever, so each of
   * the two has a limit.
   */
  dueAt(quietMs: number): number {
    let firstPathAt = Infinity;
    let newestPathAt = -Infinity;
    let longestQuietSince = Infinity;
    for (const { first, last } of this.#paths.values()) {
      firstPathAt = Math.min(firstPathAt, first);
      newestPathAt = Math.max(newestPathAt, first);
      longestQuietSince = Math.min(longestQuietSince, last);
    }
    const settledAt = Math.max(longestQuietSince, newestPathAt) + quietMs;
    return Math.min(settledAt, longestQuietSince + QUIET_PATH_WAITS * quietMs, firstPathAt + BUSY_PATH_WAITS * quietMs);
  }

  take(): RawPath[] {
    const paths = [...this.#paths.keys()];
    this.#paths = new Map();
    return paths;
  }
}
