import { z } from 'zod';
import type { PackId } from '../../base/ids.js';
import { countSchema } from '../../base/records.js';
import { isPackKey, packKey, packOfKey, type RecordKey } from '../format/catalog-records.js';

const ID_BYTES = 32;

export const segmentSchema = z.object({ keys: z.array(z.string()), bytes: countSchema });
/** The records in one catalog pack, and their size. */
export type SegmentContents = z.infer<typeof segmentSchema>;

/** One catalog pack. It may have thousands of pack records, so it keeps their ids as bytes. */
export class Segment {
  readonly bytes: number;
  /** Those of snapshots, checkpoints, and types from a later dibs. */
  readonly otherKeys: RecordKey[];
  readonly #packIds: Buffer;

  constructor({ keys, bytes }: SegmentContents) {
    this.bytes = bytes;
    this.otherKeys = keys.filter((key) => !isPackKey(key));
    const packs = keys.filter(isPackKey).map(packOfKey);
    this.#packIds = Buffer.alloc(packs.length * ID_BYTES, packs.join(''), 'hex');
  }

  get packs(): PackId[] {
    const packs: PackId[] = [];
    for (let at = 0; at < this.#packIds.length; at += ID_BYTES)
      packs.push(this.#packIds.toString('hex', at, at + ID_BYTES) as PackId);
    return packs;
  }

  get keys(): RecordKey[] {
    return [...this.packs.map(packKey), ...this.otherKeys];
  }
}
