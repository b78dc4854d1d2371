import type { Progress } from '../base/progress.js';

export type Activity = Progress & { title: string };

/** The long work that is under way on a node, for the dashboard to show. */
export class Activities {
  readonly #running = new Map<symbol, Activity>();

  /** The work that has reported progress and has not ended. */
  get all(): Activity[] {
    return [...this.#running.values()];
  }

  /** Lists `work` from its first report until it ends. */
  async track<T>(title: string, work: (report: (progress: Progress) => void) => Promise<T>): Promise<T> {
    const key = Symbol(title);
    let hasEnded = false;
    try {
      return await work((progress) => {
        // A report that arrives after the end is ignored, or the work would stay listed for ever.
        if (!hasEnded) this.#running.set(key, { ...progress, title });
      });
    } finally {
      hasEnded = true;
      this.#running.delete(key);
    }
  }
}
