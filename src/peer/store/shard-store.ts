import { join } from 'node:path';
import { KiB, MiB } from '../../base/bytes.js';
import { forEachAtOnce, Semaphore } from '../../base/concurrency.js';
import type { Environment } from '../../base/environment.js';
import { codeOf, FormatError, isDiskFull } from '../../base/errors.js';
import type { ShardName } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { NewerFormat } from '../../base/records.js';
import { proveLeaves } from '../../crypto/merkle.js';
import { checkShard, headerAtStartOf, parseHeader } from '../../erasure/shard.js';
import {
  type Challenge,
  type Holder,
  type HolderInfo,
  type ListQuery,
  type Proof,
  Refusal,
  type RootRef,
  type ShardPage,
  unwrapRoot,
} from '../holder.js';
import { RootFiles, type StoredRoot } from './root-files.js';
import { ALL_PREFIXES, ListDigest, prefixOf } from './shard-digest.js';
import { ShardFiles } from './shard-files.js';

export interface Terms {
  quotaBytes: number;
  deleteDelayMs: number;
  /** Disk space that the holder never gives away. */
  floorBytes: number;
}

interface StoreHooks {
  /** Runs before the folder is first used. */
  prepare?(): Promise<void>;
  /** Runs before and after each request, and throws if the disk is absent. What was found meanwhile means nothing. */
  checkDisk?(): Promise<void>;
  /**
   * The bytes that are being written. The stores on one disk share the count, so that two owners are not both given
   * its last free bytes.
   */
  inFlight?: { bytes: number };
}

/** The part of the quota that is reserved for roots. */
const rootReserveOf = (quotaBytes: number): number => Math.min(16 * MiB, Math.floor(quotaBytes * 0.02));
/** The part of the quota that only replacement packs may use, because a prune must write before it can delete. */
const pruneReserveOf = (quotaBytes: number): number => Math.min(256 * MiB, Math.floor(quotaBytes * 0.04));
/** The most shards that a quota allows. Each costs a disk block and an inode, however few bytes it has. */
const maxShardsOf = (quotaBytes: number): number => 4096 + quotaBytes / (4 * KiB);
/**
 * Someone with the owner's key could store a root with the highest possible number, and no root could follow it. So the
 * number has a bound, which grows by one each millisecond.
 */
const highestSeqAt = (now: number): number => 2 ** 40 + Math.max(0, now);

function validated<T>(parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw error instanceof FormatError ? new Refusal('invalid', error.message) : error;
  }
}

function orNull<T>(parse: () => T): T | null {
  try {
    return parse();
  } catch (error) {
    if (error instanceof FormatError) return null;
    throw error;
  }
}

/** A shard in a newer format cannot be checked here, so it does not count as damaged. */
function isDamaged(name: ShardName, bytes: Uint8Array): boolean {
  try {
    return !checkShard(name, bytes);
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    return !(error instanceof NewerFormat);
  }
}

/**
 * What one owner keeps in one folder, under the holder's rules: quota, delete delay, one writer. A lock lets one
 * request at a time work on the files.
 */
export class ShardStore implements Holder {
  /** How often the owner has listed its shards, and has brought a shard or a root. */
  readonly requestCounts = { lists: 0, deliveries: 0 };
  readonly #shardFiles: ShardFiles;
  readonly #rootFiles: RootFiles;
  readonly #lock = new Semaphore();
  readonly #rotten = new Set<ShardName>();
  readonly #inFlight: { bytes: number };
  #scanned = false;

  constructor(
    private readonly folder: string,
    private readonly terms: () => Terms,
    private readonly env: Pick<Environment, 'disk' | 'clock'>,
    private readonly hooks: StoreHooks = {},
  ) {
    this.#inFlight = hooks.inFlight ?? { bytes: 0 };
    this.#shardFiles = new ShardFiles(folder, env.disk);
    this.#rootFiles = new RootFiles(join(folder, 'roots'), env.disk);
  }

  info(): Promise<HolderInfo> {
    return this.#locked(() => this.#expire().then(() => this.#info()));
  }

  async put(name: ShardName, parts: Uint8Array[], replacement: boolean): Promise<HolderInfo> {
    const bytes = parts.length === 1 ? parts[0]! : Buffer.concat(parts);
    validated(() => checkShard(name, bytes));
    return this.#locked(async () => {
      // A shard that is sent again overwrites itself, so only the difference needs room.
      const growth = bytes.length - ((await this.#shardFiles.sizeOf(name)) ?? 0);
      const othersBytes = this.#inFlight.bytes;
      this.#inFlight.bytes += bytes.length;
      try {
        const { roomBytes, replacementRoomBytes } = await this.#info(othersBytes);
        if (growth > (replacement ? replacementRoomBytes : roomBytes)) throw new Refusal('full', 'It is full.');
        await this.#shardFiles.write(name, bytes);
      } finally {
        this.#inFlight.bytes -= bytes.length;
      }
      this.#rotten.delete(name);
      this.requestCounts.deliveries++;
      return this.#info();
    });
  }

  get(name: ShardName): Promise<Buffer | undefined> {
    return this.#locked(() => this.#shardFiles.read(name));
  }

  headers(names: ShardName[]): Promise<(Uint8Array | null)[]> {
    return this.#locked(async () => {
      const starts = await this.#shardFiles.readStarts(names, LIMITS.shardHeaderBytes);
      return starts.map((start) => (start ? orNull(() => headerAtStartOf(start)) : null));
    });
  }

  digests(readsDisk: boolean): Promise<Record<string, string>> {
    return this.#locked(async () => {
      await this.#rescan(readsDisk ? 'all' : 'changed');
      this.requestCounts.lists++;
      return this.#shardFiles.digests();
    });
  }

  list({ after, unless, prefixes }: ListQuery): Promise<ShardPage> {
    return this.#locked(async () => {
      // A listing starts from the disk, so that the owner learns of shards that have vanished from it.
      if (!after) await this.#rescan('changed');
      this.requestCounts.lists++;
      const digest = after || prefixes ? '' : await this.#digestOfWholeList();
      const rotten = [...this.#rotten].slice(0, LIMITS.namesInPage);
      const wanted = ALL_PREFIXES.filter((prefix) => digest !== unless && (!prefixes || prefixes.includes(prefix)));
      return { digest, rotten, ...(await this.#pageOf(wanted, after)) };
    });
  }

  async prove(challenges: Challenge[]): Promise<(Proof | null)[]> {
    const proofs: (Proof | null)[] = [];
    for (const { name, leaves } of challenges) {
      const shard = await this.get(name);
      const header = shard && orNull(() => Buffer.from(parseHeader(shard).bytes));
      proofs.push(shard && header ? { header, leaves: proveLeaves(shard.subarray(header.length), leaves) } : null);
    }
    return proofs;
  }

  delete(names: ShardName[], root: string): Promise<void> {
    return this.#locked(async () => {
      if ((await this.#newestRoot())?.id !== root) throw new Refusal('stale', 'It has another root.');
      await this.#shardFiles.mark(names, this.env.clock.now());
      await this.#expire();
    });
  }

  undelete(names: ShardName[]): Promise<void> {
    return this.#locked(() => this.#shardFiles.mark(names, undefined));
  }

  async putRoot(bytes: Uint8Array, replaces: string | undefined): Promise<void> {
    if (bytes.length > LIMITS.rootBytes) throw new Refusal('invalid', 'The root is too large.');
    const root = validated(() => unwrapRoot(bytes));
    await this.#locked(async () => {
      const now = this.env.clock.now();
      const newest = await this.#newestRoot();
      // The owner sends the newest root again if our answer was lost.
      if (newest?.id === root.id && newest.seq === root.seq) return;
      if (newest?.id !== replaces || root.seq <= (newest?.seq ?? -1))
        throw new Refusal('stale', 'It has another root.');
      if (root.seq > highestSeqAt(now) || this.#rootFiles.roots.some(({ id }) => id === root.id)) {
        throw new Refusal('invalid', 'The root has an impossible sequence number or id.');
      }
      // A root no larger than the last always fits, so that a full quota never blocks a prune.
      if (bytes.length > Math.max(this.#rootRoom() / 2, newest?.bytes ?? 0, 64 * KiB)) {
        throw new Refusal('full', 'It is full.');
      }
      const roomBytes = this.#roomForMoreRoots();
      await this.#rootFiles.add(root, bytes, now);
      this.requestCounts.deliveries++;
      await this.#expire(roomBytes);
    });
  }

  getRoot(id: string): Promise<Buffer | undefined> {
    return this.#locked(() => this.#rootFiles.read(id));
  }

  listRoots(count: number): Promise<(RootRef & { ageMs: number })[]> {
    return this.#locked(async () => {
      await this.#rootFiles.rescan();
      const now = this.env.clock.now();
      return this.#rootFiles.roots
        .slice(0, count)
        .map(({ seq, id, receivedAt }) => ({ seq, id, ageMs: now - receivedAt }));
    });
  }

  /** How many live shards there are, or deleted ones that wait out the delete delay. */
  countShards(state: 'live' | 'deleted' = 'live'): Promise<number> {
    return this.#locked(() => Promise.resolve(this.#shardFiles.count(state)));
  }

  /** Removes what is past the delete delay, what a crash left half written, and empty folders. */
  tidy(): Promise<void> {
    return this.#locked(() => this.#rescan('all').then(() => this.#shardFiles.dropEmptyFolders()));
  }

  /** Removes every shard and root at once. Only the holder's user may ask for that, never the owner. */
  dropAll(): Promise<void> {
    return this.#locked(() => this.env.disk.remove(this.folder).then(() => this.#rescan('all')));
  }

  /** Rereads the shards whose names start with `prefix`, and drops the damaged ones so that the owner repairs them. */
  async scrub(prefix: string, signal: AbortSignal): Promise<ShardName[]> {
    const rotten: ShardName[] = [];
    for (const each of ALL_PREFIXES)
      if (each.startsWith(prefix)) rotten.push(...(await this.#scrubPrefix(each, signal)));
    return rotten;
  }

  async #digestOfWholeList(): Promise<string> {
    const digest = new ListDigest();
    for (const prefix of ALL_PREFIXES) digest.add((await this.#shardFiles.namesWith(prefix)).live);
    return digest.finish();
  }

  async #pageOf(prefixes: string[], after?: ShardName): Promise<Pick<ShardPage, 'live' | 'deleted' | 'next'>> {
    const names: ShardName[] = [];
    const deleted = new Set<ShardName>();
    for (const prefix of prefixes) {
      if (after && prefix < prefixOf(after)) continue;
      const found = await this.#shardFiles.namesWith(prefix);
      for (const name of found.deleted) deleted.add(name);
      for (const name of [...found.live, ...found.deleted].sort()) if (!after || name > after) names.push(name);
      if (names.length > LIMITS.namesInPage) break;
    }
    const page = names.slice(0, LIMITS.namesInPage);
    return {
      live: page.filter((name) => !deleted.has(name)),
      deleted: page.filter((name) => deleted.has(name)),
      next: names.length > page.length ? page.at(-1) : undefined,
    };
  }

  async #scrubPrefix(prefix: string, signal: AbortSignal): Promise<ShardName[]> {
    const { live, deleted } = await this.#locked(() => this.#shardFiles.namesWith(prefix));
    const rotten: ShardName[] = [];
    for (const name of [...live, ...deleted]) {
      signal.throwIfAborted();
      await this.#locked(async () => {
        const bytes = await this.#shardFiles.read(name);
        // A shard is dropped only if it was read and is wrong. A read error may be temporary, and if it lasts, the
        // owner's audits find it.
        if (!bytes || !isDamaged(name, bytes)) return;
        await this.#shardFiles.drop(name);
        this.#rotten.add(name);
        rotten.push(name);
      });
    }
    if (rotten.length > 0) await this.#locked(() => this.#shardFiles.measure(prefix));
    return rotten;
  }

  /** Looks at the disk, because two copies of a node may share one folder. */
  async #newestRoot(): Promise<StoredRoot | undefined> {
    await this.#rootFiles.rescan();
    return this.#rootFiles.roots[0];
  }

  #locked<T>(work: () => Promise<T>): Promise<T> {
    return this.#lock.run(async () => {
      await this.#checkDisk();
      try {
        if (!this.#scanned) await this.#rescan('all');
        const result = await work();
        await this.#checkDisk();
        return result;
      } catch (error) {
        // An unexpected error may have left a change half made, so the next request reads the folder again.
        if (!(error instanceof Refusal)) {
          this.#scanned = false;
          await this.#checkDisk();
        }
        throw isDiskFull(error) ? new Refusal('full', 'Its disk is full.') : error;
      }
    });
  }

  async #checkDisk(): Promise<void> {
    await this.hooks.checkDisk?.().catch((error: unknown) => {
      this.#scanned = false;
      throw error;
    });
  }

  async #rescan(what: 'all' | 'changed'): Promise<void> {
    await this.hooks.prepare?.();
    await this.#shardFiles.rescan(what);
    await this.#rootFiles.rescan();
    if (!this.#scanned) await this.#syncFolders();
    this.#scanned = true;
    await this.#expire();
  }

  /**
   * A process that was killed may have given a file its name, and not have synced the folder. The owner will count on
   * whatever is listed, so a power cut must not take it any more. A disk that is read-only has nothing to sync.
   */
  async #syncFolders(): Promise<void> {
    const { disk } = this.env;
    const folders = ['', ...(await disk.list(this.folder)).filter((name) => /^([0-9a-f]{2}|roots)$/.test(name))];
    await forEachAtOnce(folders, 64, (name) =>
      disk.syncFolder(join(this.folder, name)).catch((error: unknown) => {
        if (codeOf(error) !== 'EROFS' && codeOf(error) !== 'ENOENT') throw error;
      }),
    );
  }

  /** Removes the deleted shards whose delete delay is over, and the surplus roots. */
  async #expire(rootRoom = Infinity): Promise<void> {
    const now = this.env.clock.now();
    const { deleteDelayMs } = this.terms();
    await this.#shardFiles.dropDeletedUpTo(now - deleteDelayMs);
    await this.#rootFiles.thin(now, deleteDelayMs, Math.min(rootRoom, this.#rootRoom()));
  }

  /**
   * Old roots do not grow into the reserve for pruning. They keep what they have, though: otherwise someone with the owner's
   * key could push them out with replacement shards.
   */
  #roomForMoreRoots(): number {
    const { quotaBytes } = this.terms();
    const besideReserve = this.#rootRoom() - pruneReserveOf(quotaBytes);
    return Math.max(besideReserve, rootReserveOf(quotaBytes), this.#rootFiles.usedBytes);
  }

  /** The part of the quota that shards leave free. */
  #rootRoom(): number {
    return Math.max(0, this.terms().quotaBytes - this.#shardFiles.usedBytes);
  }

  /** @param promisedBytes What other stores are writing to the same disk, which its free space may not show yet. */
  async #info(promisedBytes = 0): Promise<HolderInfo> {
    const { quotaBytes, deleteDelayMs, floorBytes } = this.terms();
    const shardBytes = this.#shardFiles.usedBytes;
    const rootBytes = this.#rootFiles.usedBytes;
    const diskRoom = (await this.env.disk.freeBytes(this.folder)) - floorBytes - promisedBytes;
    const hasTooManyShards =
      this.#shardFiles.count('live') + this.#shardFiles.count('deleted') >= maxShardsOf(quotaBytes);
    const quotaRoom = hasTooManyShards ? 0 : quotaBytes - shardBytes - Math.max(rootBytes, rootReserveOf(quotaBytes));
    const pruneReserve = pruneReserveOf(quotaBytes);
    // The disk may fill up before the quota does, so new packs leave room for a prune there too.
    const pruneReserveOnDisk = Math.min(pruneReserve, Math.floor(floorBytes / 4));
    return {
      quotaBytes,
      usedBytes: shardBytes + rootBytes,
      roomBytes: Math.max(0, Math.min(quotaRoom - pruneReserve, diskRoom - pruneReserveOnDisk)),
      replacementRoomBytes: Math.max(0, Math.min(quotaRoom, diskRoom)),
      deleteDelayMs,
    };
  }
}
