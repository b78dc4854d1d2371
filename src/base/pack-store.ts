import { z } from 'zod';
import { DibsError } from './errors.js';
import type { PackId } from './ids.js';
import { countSchema, hexSchema } from './records.js';
import { listed } from './text.js';

export const PACK_KINDS = ['data', 'listing', 'catalog'] as const;
export type PackKind = (typeof PACK_KINDS)[number];

/** The part of the root that points at the backup. */
export const headSchema = z.looseObject({
  /**
   * Features that a dibs must know before it may write, because it would otherwise prune data that it does not
   * understand. This version knows none.
   */
  requires: z.array(z.string()).optional(),
  /** Counts the changes to the head. */
  generation: countSchema,
  /**
   * Grows with each new snapshot, and each time lost data is stored again. So a root with a lower number would not
   * bring back everything that this one does.
   */
  snapshotSeq: countSchema,
  /** The packs that hold the catalog. */
  catalog: z.array(hexSchema<PackId>(64)),
  /** Snapshots that retention keeps, with the reason. */
  pins: z.record(z.string(), z.string()),
});
export type Head = z.infer<typeof headSchema>;

export const EMPTY_HEAD: Head = { generation: 0, snapshotSeq: 0, catalog: [], pins: {} };

export class PackUnavailable extends DibsError {
  /** @param needs Holders that do not answer and may have the missing shards. */
  constructor(readonly needs: string[]) {
    super(
      needs.length > 0
        ? `Too few holders answer. More of these are needed: ${listed(needs)}.`
        : 'The holders have too few good shards left.',
    );
  }
}

export class OutOfRoom extends DibsError {}

/** The holders' quotas or disks are full, as opposed to the outbox. */
export class HoldersFull extends OutOfRoom {}

/** A pack is to replace others, and too few holders are online to store it as safely as those are stored. */
export class HoldersAway extends DibsError {
  constructor(readonly absent: string[]) {
    super(
      `The catalog cannot be rewritten as safely as it is stored now${absent.length > 0 ? `, without ${listed(absent)}` : ''}.\n` +
        'Try again when more holders are online, or add --force to accept a lower canLose until they are.',
    );
  }
}

export interface PutOptions {
  signal: AbortSignal;
  /** The pack takes the place of others, and may use the room that is kept for pruning. */
  replacement?: boolean;
  /**
   * How many holders the pack must be able to lose when `put` returns. If that cannot be reached, `put` fails with
   * HoldersFull or HoldersAway. The number is capped at the margin of the strongest data pack, new or stored.
   */
  leastMargin?: number;
  /** Absent holders count towards `leastMargin`, though their shards wait in the outbox. */
  force?: boolean;
  /** The caller can do without this pack. So `put` does not wait for a slow holder, and counts it as absent. */
  optional?: boolean;
  /** When the outbox is full and nobody can take the pack, wait instead of failing. */
  waitForRoom?: boolean;
  /** Told the size of each shard that is made. */
  onShard?: (bytes: number) => void;
}

export interface GetOptions {
  signal: AbortSignal;
  /** Use no shard that lies on this machine. */
  holdersOnly?: boolean;
}

/** How long a read waits for absent holders, and whom it tells. */
export interface HolderWait {
  signal: AbortSignal;
  /** How long to wait for any holder. By default only those that cannot be dialled are waited for. */
  waitMs?: number;
  onWaiting?: (names: string[]) => void;
}

/** Where a backup keeps its packs. `backup/` uses it and `grid/` provides it; neither knows the other. */
export interface PackStore {
  /**
   * Takes over `sealed`. On return the pack survives a crash, at holders or in the outbox. May be retried.
   * @throws OutOfRoom, HoldersAway
   */
  put(id: PackId, kind: PackKind, sealed: Uint8Array, options: PutOptions): Promise<void>;
  /**
   * The sealed bytes, checked against the id. Does not wait for absent holders.
   * @throws PackUnavailable
   */
  get(id: PackId, options: GetOptions): Promise<Uint8Array>;
  /** A counter that grows whenever a holder becomes reachable. A read that failed is worth retrying once it has. */
  readonly arrivals: number;
  /** Resolves to true when `arrivals` is past `since`, or to false when there is no point in waiting longer. */
  waitForHolders(packs: readonly PackId[], since: number, holderWait: HolderWait): Promise<boolean>;
  /** Whether the pack can be rebuilt from what holders acknowledged and what the outbox has. */
  isUsable(id: PackId): boolean;
  /** How many holders the pack can lose; below zero if holders alone cannot rebuild it. */
  marginOf(id: PackId): number;
  /** Records the intent to delete. Shards go once a root with the present head is safely published. */
  remove(ids: readonly PackId[]): Promise<void>;
  /** Packs that are stored and may be removed if the catalog does not name them. */
  removable(): PackId[];
  /** The newest head, published or not. */
  readonly head: Head;
  /**
   * Durable on return. It is published as soon as every pack that was put before has k acknowledged shards.
   * @param newPacks The packs that it needs, and that the head before it does not.
   */
  commit(head: Head, newPacks: readonly PackId[]): Promise<void>;
}
