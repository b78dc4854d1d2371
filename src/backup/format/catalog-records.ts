import { z } from 'zod';
import { fromHex, toHex } from '../../base/bytes.js';
import { decodeCached } from '../../base/cached-records.js';
import type { PackId } from '../../base/ids.js';
import { bytesSchema, check, countSchema, decodeRecord, encodeRecord } from '../../base/records.js';
import { taggedHash } from '../../crypto/hashes.js';
import { ChunkTable } from './pack-format.js';
import { type Checkpoint, checkpointSchema, type Snapshot, snapshotSchema } from './snapshot.js';

export interface PackRecord {
  id: PackId;
  kind: 'data' | 'listing';
  /** The size of the sealed pack. */
  bytes: number;
  table: ChunkTable;
}

/**
 * `pack:<id>`, `snapshot:<id>`, or `other:<hash>` for a type from a later dibs, which is carried along unread. A checkpoint
 * has the last kind of key too, since release 0.1.0 gives it that one, and the two versions may take turns at one cache.
 */
export type RecordKey = string;

export type CatalogRecord = { key: RecordKey; bytes: Buffer } & (
  | { type: 'pack'; pack: PackRecord }
  | { type: 'snapshot'; snapshot: Snapshot }
  | { type: 'checkpoint'; checkpoint: Checkpoint }
  | { type: 'other' }
);

export const packKey = (id: PackId): RecordKey => `pack:${id}`;
export const isPackKey = (key: RecordKey): boolean => key.startsWith('pack:');
export const packOfKey = (key: RecordKey): PackId => key.slice('pack:'.length) as PackId;
export const snapshotKey = (id: string): RecordKey => `snapshot:${id}`;
export const OTHER_KEYS = 'other:';

const anyFields = z.unknown();
const typeSchema = z.object({ type: z.string() });
const packSchema = z.object({
  id: bytesSchema.refine((id) => id.length === 32),
  kind: z.enum(['data', 'listing']),
  bytes: countSchema,
  chunks: bytesSchema,
});

export function parseRecord(bytes: Buffer): CatalogRecord {
  const fields = decodeRecord(anyFields, bytes, 'The catalog');
  const { type } = check(typeSchema, fields, 'The catalog');
  if (type === 'snapshot') {
    const snapshot = check(snapshotSchema, fields, 'The catalog');
    return { type, key: snapshotKey(snapshot.id), bytes, snapshot };
  }
  if (type !== 'pack') {
    const key = OTHER_KEYS + toHex(taggedHash('record', bytes));
    if (type !== 'checkpoint') return { type: 'other', key, bytes };
    return {
      type,
      key,
      bytes,
      checkpoint: { ...check(checkpointSchema, fields, 'The catalog'), isCheckpoint: true },
    };
  }
  const { id, kind, bytes: packBytes, chunks } = check(packSchema, fields, 'The catalog');
  const pack = { id: toHex<PackId>(id), kind, bytes: packBytes, table: new ChunkTable(chunks) };
  return { type, key: packKey(pack.id), bytes, pack };
}

export function tableOfCachedRecord(bytes: Buffer): ChunkTable {
  return new ChunkTable(decodeCached(packSchema, bytes).chunks);
}

export function recordOfPack(pack: PackRecord): CatalogRecord {
  const bytes = encodeRecord({
    type: 'pack',
    id: fromHex(pack.id),
    kind: pack.kind,
    bytes: pack.bytes,
    chunks: pack.table.bytes,
  });
  return { type: 'pack', key: packKey(pack.id), bytes, pack };
}

export function recordOfSnapshot(snapshot: Snapshot): CatalogRecord {
  return parseRecord(encodeRecord({ type: 'snapshot', ...snapshot }));
}

export function recordOfCheckpoint(checkpoint: Omit<Checkpoint, 'isCheckpoint'>): CatalogRecord {
  return parseRecord(encodeRecord({ type: 'checkpoint', ...checkpoint }));
}
