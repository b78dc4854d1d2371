import { z } from 'zod';
import { toHex } from '../../base/bytes.js';
import type { Database } from '../../base/database.js';
import { bytesSchema, decodeRecord, encodeRecord } from '../../base/records.js';
import { taggedHash } from '../../crypto/hashes.js';
import { checkpointSchema, sourceSetOf, type SourceSet } from '../format/snapshot.js';

const PREFIX = 'draft:';

const draftSchema = checkpointSchema.extend({
  /**
   * `running` is also what a process leaves that was killed. `interrupted`: the daemon stopped, was paused, or lacked
   * holders. The daemon takes those two up again. `cancelled` and `failed` wait for the user, from `time` on.
   */
  state: z.enum(['running', 'interrupted', 'cancelled', 'failed']),
  allowEmpty: z.boolean().optional(),
  /** Set if every file is to be read, changed or not: the last path, in the order of the scan, that has been. */
  fullThrough: bytesSchema.optional(),
});

/**
 * This machine's note of an unfinished backup. It has all that was read, where the checkpoint has only what the holders
 * have, and it says how to go on. Its `seq` is the head's `snapshotSeq` when it was written.
 */
export type Draft = z.infer<typeof draftSchema>;

const keyOf = (set: SourceSet): string => PREFIX + toHex(taggedHash('draft', Buffer.from(sourceSetOf(set))));

/** The drafts in the cache, one for each source set at most. */
export class Drafts {
  readonly #bySet = new Map<string, Draft>();

  private constructor(private readonly database: Database) {}

  static async load(database: Database): Promise<Drafts> {
    const drafts = new Drafts(database);
    for await (const [, bytes] of database.entries(PREFIX)) {
      const draft = decodeRecord(draftSchema, bytes, 'The cache');
      drafts.#bySet.set(sourceSetOf(draft), draft);
    }
    return drafts;
  }

  get all(): Draft[] {
    return [...this.#bySet.values()];
  }

  async save(draft: Draft): Promise<void> {
    await this.database.write([{ type: 'put', key: keyOf(draft), value: encodeRecord(draft) }], true);
    this.#bySet.set(sourceSetOf(draft), draft);
  }

  async drop(set: SourceSet): Promise<void> {
    if (!this.#bySet.has(sourceSetOf(set))) return;
    await this.database.write([{ type: 'del', key: keyOf(set) }]);
    this.#bySet.delete(sourceSetOf(set));
  }
}
