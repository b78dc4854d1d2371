import { z } from 'zod';
import type { Database } from '../base/database.js';
import type { Environment } from '../base/environment.js';
import { countSchema, decodeRecord, encodeRecord } from '../base/records.js';

const KEY = 'scrub:';

const cursorSchema = z.object({
  /** The first byte of the names to read next. */
  prefix: countSchema.max(0xff),
  /** The hour since 1970 in which they are due. */
  hour: z.int(),
});
export type ScrubCursor = z.infer<typeof cursorSchema>;

/**
 * How far the scrub of each store has come. It is kept in the cache: without it, a scrub only starts its round at
 * another place. For the same reason, a cache that cannot be read or written stops no scrub.
 */
export class ScrubCursors {
  readonly #latest = new Map<string, ScrubCursor>();

  constructor(
    private readonly database: Database,
    private readonly log: Environment['log'],
  ) {}

  /** @param store The id of the peer whose shards it has, or of the folder holder. */
  get(store: string): ScrubCursor | undefined {
    return this.#latest.get(store) ?? this.#stored(store);
  }

  async set(store: string, cursor: ScrubCursor): Promise<void> {
    this.#latest.set(store, cursor);
    await this.database
      .write([{ type: 'put', key: KEY + store, value: encodeRecord(cursor) }])
      .catch((err: unknown) => this.log.warn({ err }, "The scrub's place could not be saved"));
  }

  #stored(store: string): ScrubCursor | undefined {
    try {
      const bytes = this.database.get(KEY + store);
      return bytes && decodeRecord(cursorSchema, bytes, 'The cache');
    } catch (err) {
      this.log.warn({ err }, "The scrub's place could not be read");
      return undefined;
    }
  }
}
