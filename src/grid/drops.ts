import type { Clock } from '../base/clock.js';
import type { HolderId } from '../base/ids.js';

/** A holder whose line drops more often than this, with no whole shard in between, could keep work waiting for ever. */
const MOST_IN_A_ROW = 64;

/** The connections that have ended, and that are worth waiting for. */
export class Drops {
  readonly #byHolder = new Map<HolderId, { at: number; inARow: number }>();

  constructor(private readonly clock: Clock) {}

  note(id: HolderId): void {
    this.#byHolder.set(id, { at: this.clock.elapsed(), inARow: (this.#byHolder.get(id)?.inARow ?? 0) + 1 });
  }

  /** A shard has crossed its line, or it has said that the trouble is not with the line. */
  forget(id: HolderId): void {
    this.#byHolder.delete(id);
  }

  /** @param earliest In elapsed time. */
  hasDroppedSince(id: HolderId, earliest: number): boolean {
    const drop = this.#byHolder.get(id);
    return !!drop && drop.at >= earliest && drop.inARow <= MOST_IN_A_ROW;
  }
}
