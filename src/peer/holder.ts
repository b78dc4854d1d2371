import { z } from 'zod';
import { DibsError } from '../base/errors.js';
import type { HolderId, ShardName } from '../base/ids.js';
import { bytesSchema, countSchema, decodeRecord, encodeRecord, hexSchema } from '../base/records.js';
import type { Changes } from '../base/waiting.js';
import type { LeafProof } from '../crypto/merkle.js';

/** The holder answered, and the answer is no. Codes: `full`, `invalid`, `stale`, `absent`, `failed`, and any later ones. */
export class Refusal extends DibsError {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** The holder did not answer. That says nothing about what it has. */
export class Unreachable extends DibsError {}

export interface HolderInfo {
  quotaBytes: number;
  usedBytes: number;
  /** What new packs may still take. */
  roomBytes: number;
  /** What packs that replace others may still take. */
  replacementRoomBytes: number;
  deleteDelayMs: number;
}

export interface ListQuery {
  after?: ShardName;
  /** The page is empty if the digest equals this. */
  unless?: string;
  /** Only the shards whose names start with one of these, and no digest. It is for a holder that has `digests`. */
  prefixes?: string[];
}

export interface ShardPage {
  /** On the first page, it covers all live shards. */
  digest: string;
  live: ShardName[];
  /** Deleted, and still kept for the delete delay. */
  deleted: ShardName[];
  /** Shards that the holder found damaged and dropped. */
  rotten: ShardName[];
  /** Where the next page starts, if there is one. */
  next?: ShardName;
}

export interface RootRef {
  seq: number;
  id: string;
}

export interface Challenge {
  name: ShardName;
  leaves: number[];
}

export interface Proof {
  header: Uint8Array;
  leaves: LeafProof[];
}

export interface SendOptions {
  /** Shards with the same lane go one after the other, and lanes share the line. */
  lane?: object;
  /** Told how much of the shard has arrived so far. With `wasThere`, an earlier attempt brought that much. */
  onSent?: (bytes: number, wasThere?: boolean) => void;
}

/**
 * One owner's space at one holder. Every request may be retried. Changes are durable on return.
 * Deleted shards can be read until the delete delay is over. What a holder says is checked, never believed.
 * Any method may throw Refusal or Unreachable.
 */
export interface Holder {
  /** When it last gave a sign of life. A connection that was open when this machine fell asleep may be long dead. */
  lastHeard?(): number;
  info(signal: AbortSignal): Promise<HolderInfo>;
  /** Checks the shard against its name, and the quota. `parts` are its bytes, in any number of pieces. */
  put(
    name: ShardName,
    parts: Uint8Array[],
    replacement: boolean,
    signal: AbortSignal,
    options?: SendOptions,
  ): Promise<HolderInfo>;
  get(name: ShardName, signal: AbortSignal): Promise<Uint8Array | undefined>;
  headers(names: ShardName[], signal: AbortSignal): Promise<(Uint8Array | null)[]>;
  /**
   * The `RunningDigest` of its live shards with each prefix that has any. A peer with release 0.1.0 lacks this.
   * @param readsDisk Read every folder, and not only those that the system says have changed.
   */
  digests?(readsDisk: boolean, signal: AbortSignal): Promise<Record<string, string>>;
  /** Looks at the disk. Each page has the names that follow those of the last, in text order. */
  list(query: ListQuery, signal: AbortSignal): Promise<ShardPage>;
  prove(challenges: Challenge[], signal: AbortSignal): Promise<(Proof | null)[]>;
  /** Refused as `stale` unless `root` is the id of the holder's newest root: only the writer deletes. */
  delete(names: ShardName[], root: string, signal: AbortSignal): Promise<void>;
  undelete(names: ShardName[], signal: AbortSignal): Promise<void>;
  /** Refused as `stale` unless the root is newer than the holder's newest, and `replaces` is the id of that one. */
  putRoot(root: Uint8Array, replaces: string | undefined, signal: AbortSignal): Promise<void>;
  getRoot(id: string, signal: AbortSignal): Promise<Uint8Array | undefined>;
  /** Newest first, with the time since the holder got each. */
  listRoots(count: number, signal: AbortSignal): Promise<(RootRef & { ageMs: number })[]>;
}

/** A holder under contract, as it is right now. */
export interface HolderEntry {
  id: HolderId;
  name: string;
  /** `dismissed`: it says, under its signature, that it has no contract with us. */
  presence: 'online' | 'connecting' | 'offline' | 'dismissed';
  /** The last time that it was dialled, another key answered at its only address. */
  isDisplaced: boolean;
  /** For a folder: names the file system at its path. While it is offline, that one was seen to lack its marker. */
  medium?: string;
  /** It is at the other end of a line, which may drop and come back. */
  isRemote?: boolean;
  /** We cannot dial it, and wait for its call. */
  passive: boolean;
  retiring: boolean;
  /** What one fire would take together with it. */
  site: string;
  /** The space that the contract gives us. */
  quotaBytes: number;
  /** Present while it is online. A new connection gives a new object. */
  holder?: Holder;
}

export interface HolderDirectory {
  readonly changes: Changes;
  entries(): HolderEntry[];
  /** Tries at once to reach every holder that is offline and can be dialled. */
  call(): void;
}

export const rootRefSchema = z.object({ seq: countSchema, id: hexSchema(32) });
const envelopeSchema = rootRefSchema.extend({ sealed: bytesSchema });

/** A root as holders keep it: they can read its sequence number and id, and nothing else. */
export function wrapRoot({ seq, id }: RootRef, sealed: Uint8Array): Buffer {
  return encodeRecord({ seq, id, sealed });
}

export function unwrapRoot(bytes: Uint8Array): RootRef & { sealed: Buffer } {
  return decodeRecord(envelopeSchema, bytes, 'The root');
}

/** How a peer can be reached right now, and why not. */
export type Connection = Pick<HolderEntry, 'presence' | 'holder' | 'medium'> & {
  problem?: string;
  relayed?: boolean;
  /** The IP address at the other end of a session that is not relayed. */
  host?: string;
  /** We opened the session, and not the peer. */
  wasDialled?: boolean;
  isDisplaced?: boolean;
};
