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
  /** The keys of the checkpoint records that count. Any other such record is left over, and means nothing. */
  checkpoints: z.array(z.string()).optional(),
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

/** How far one holder has got with the shards of a lane. */
export interface HolderFlow {
  id: string;
  isRemote: boolean;
  /** What has crossed the line so far, with what had to be sent twice. */
  sentBytes: number;
  /** What it has yet to get of the shards that are made. */
  owedBytes: number;
}

/**
 * The shards of one piece of work. Lanes share each holder's line evenly, so a small backup overtakes a large one, and
 * each waits only for its own shards.
 */
export interface Lane {
  /** Takes in a pack that other work has put, and that may still be in the outbox. */
  include(pack: PackId): void;
  /** Resolves when the holders can rebuild each of its packs, or no holder is getting the shards that they lack. */
  untilRecoverable(signal: AbortSignal): Promise<void>;
  /** Resolves when the holders that are online have all of its shards. */
  untilDelivered(signal: AbortSignal): Promise<void>;
  /** The work is stopping. From now on a `put` does not wait: it goes to the outbox, or fails. */
  hurry(): void;
  /** For each holder that is online. */
  flows(): HolderFlow[];
  /** The size of its packs that the holders cannot rebuild, and that none of them is getting. */
  strandedBytes(): number;
  /** The names of the holders whose lines have dropped during this work, and that are still waited for. */
  awaited(): string[];
  close(): void;
}

export interface PutOptions {
  signal: AbortSignal;
  /** Without one, the pack shares a lane with the rest of the outbox. */
  lane?: Lane;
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
  /** Told when the pack has been coded. From then on, its lane knows what is left to send of it. */
  onCoded?: () => void;
  /** Told the size of each shard that is made. */
  onShard?: (bytes: number) => void;
}

export interface GetOptions {
  signal: AbortSignal;
  /** Use no shard that lies on this machine. */
  holdersOnly?: boolean;
  /**
   * Leave out the checks that the pack's id implies, since it is a hash of every sealed byte. Shards are then checked only to
   * find a bad one. The id must come from the catalog, which is signed.
   */
  trustsId?: boolean;
}

/** How long a read waits for absent holders, and whom it tells. */
export interface HolderWait {
  signal: AbortSignal;
  /** How long to wait for any holder. By default only those that cannot be dialled are waited for. */
  waitMs?: number;
  onWaiting?: (names: string[]) => void;
  /** `PackStore.moment` when the read began. A holder whose line has dropped since is waited for, for a while. */
  since?: number;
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
  openLane(): Lane;
  /** Whether the holders can rebuild the pack, and none that is online is still to get a shard of it. */
  isDelivered(id: PackId): boolean;
  /** Resolves when the holders that are online have the newest root that can be published. */
  flushRoot(signal: AbortSignal): Promise<void>;
  /** The present, by the store's own clock. */
  readonly moment: number;
  /** A counter that grows whenever a holder becomes reachable. A read that failed is worth retrying once it has. */
  readonly arrivals: number;
  /** Resolves to true when `arrivals` is past `since`, or to false when there is no point in waiting longer. */
  waitForHolders(packs: readonly PackId[], since: number, holderWait: HolderWait): Promise<boolean>;
  /** Whether the pack can be rebuilt from what holders acknowledged and what the outbox has. */
  isUsable(id: PackId): boolean;
  /** Whether some pack that the catalog names is not usable. */
  readonly hasLostPacks: boolean;
  /** How many holders the pack can lose; below zero if holders alone cannot rebuild it. */
  marginOf(id: PackId): number;
  /** Records the intent to delete. Shards go once a root with the present head is safely published. */
  remove(ids: readonly PackId[]): Promise<void>;
  /** Packs that are stored, that the catalog does not name, and that may be removed. */
  removable(): Promise<PackId[]>;
  /** The newest head, published or not. */
  readonly head: Head;
  /** The newest head that has been published. The snapshots after it still wait for their holders. */
  readonly publishedHead: Head;
  /**
   * Durable on return. It is published as soon as every pack that it needs has k acknowledged shards.
   * @param newPacks The packs that it needs, and that the head before it does not.
   */
  commit(head: Head, newPacks: readonly PackId[]): Promise<void>;
}
