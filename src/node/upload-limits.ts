import type { Bandwidth } from '../config/bandwidth.js';

/** The limits that running jobs put on uploads. Shards do not say whose they are, so the lowest limit holds for all. */
export class UploadLimits {
  readonly #limits = new Set<{ bandwidth: Bandwidth }>();

  /** In bytes a second. */
  rateAt(time: number): number {
    let rate = Infinity;
    for (const { bandwidth } of this.#limits) rate = Math.min(rate, bandwidth(time));
    return rate;
  }

  /** Returns the function that lifts the limit. */
  add(bandwidth: Bandwidth): () => void {
    const limit = { bandwidth };
    this.#limits.add(limit);
    return () => this.#limits.delete(limit);
  }
}
