import { MiB } from '../../base/bytes.js';
import { ensure, sum } from '../../base/collections.js';
import { DibsError } from '../../base/errors.js';
import type { PackId } from '../../base/ids.js';
import { HoldersAway, OutOfRoom } from '../../base/pack-store.js';
import { packKey } from '../format/catalog-records.js';
import { PackReader } from '../format/pack-format.js';
import type { ChunkLocation } from '../repository/catalog.js';
import { PackingSink } from '../repository/chunk-sink.js';
import { commit } from '../repository/commit.js';
import { eachPack } from '../repository/each-pack.js';
import type { Repository } from '../repository/repository.js';
import { LiveChunks } from './live-chunks.js';
import { applyRetention, type Decision, type RulesOf } from './retention.js';

// A prune removes the snapshots that retention does not keep, and then frees their space by mark and sweep. Packs with
// no live chunk are deleted. Packs with few are repacked: their live chunks are copied into new packs first.

/** Packs are repacked, emptiest first, until the dead bytes are at most this share of the live ones. */
const TOLERATED_WASTE = 0.05;
const TINY_PACK_BYTES = 1 * MiB;
const TINY_PACKS_TOLERATED = 4;
/** Rewriting goes in rounds, so that each needs little room and an interruption loses little. */
const ROUND_BYTES = 128 * MiB;

export interface PruneResult {
  decisions: Decision[];
  deletedPacks: number;
  repackedPacks: number;
  /** Of sealed packs, before coding. Holders free the space after their delete delay. */
  freedBytes: number;
  /** Why some of the work was left for a later prune. */
  postponed?: string;
}

export interface PruneOptions {
  signal: AbortSignal;
  dryRun?: boolean;
  /** Go on even if what is rewritten can lose fewer holders than before, until absent ones return. */
  force?: boolean;
  /** Leave what interrupted backups stored to the next prune, so that a backup in between need not send it again. */
  keepUnfinished?: boolean;
  /** How many bytes of packs that replace others the holders can take now. */
  roomBytes: () => number;
}

const NO_ROOM = 'the holders have no room for the rewritten packs yet';
export const TOO_FEW_ONLINE = 'too few holders are online to keep the backup as safe as it is';

/**
 * The packs to delete or repack: those that are wholly dead, those that are at least half dead, as many more as it
 * takes to get below the tolerated waste, and tiny ones once they are numerous. A pack that has live chunks and that
 * the holders cannot rebuild is left alone.
 */
function choosePacksToPrune({ catalog, store }: Repository, live: LiveChunks): PackId[] {
  const packs = [...catalog.packs].flatMap(([id, pack]) =>
    catalog.kindOf(id) ? { id, ...pack, dead: live.deadBytes(id) } : [],
  );
  const chosen = new Set(packs.filter(({ bytes, dead }) => dead === bytes));
  const rewritable = packs.filter((pack) => !chosen.has(pack) && store.marginOf(pack.id) >= 0);
  let waste = sum(rewritable, ({ dead }) => dead);
  const tolerated = sum(rewritable, ({ bytes, dead }) => bytes - dead) * TOLERATED_WASTE;
  for (const pack of rewritable.toSorted((a, b) => b.dead / b.bytes - a.dead / a.bytes)) {
    if (waste <= tolerated && pack.dead < pack.bytes / 2) break;
    chosen.add(pack);
    waste -= pack.dead;
  }
  for (const kind of ['data', 'listing']) {
    const tiny = rewritable.filter((pack) => pack.kind === kind && pack.bytes < TINY_PACK_BYTES);
    // A tiny data pack with many chunks may be full of data that compresses very well, and merging would gain nothing.
    const small = tiny.filter(({ chunks }) => chunks < 100 || kind === 'listing');
    if (small.length > TINY_PACKS_TOLERATED) for (const pack of small) chosen.add(pack);
  }
  return [...chosen].map(({ id }) => id);
}

/** Copies the live chunks of packs into new ones. Returns the packs that it could read, and the size of the new. */
async function repack(
  repository: Repository,
  packs: PackId[],
  live: LiveChunks,
  { signal, force }: PruneOptions,
): Promise<{ copied: PackId[]; bytes: number }> {
  const { store } = repository;
  const leastMargin = Math.max(...packs.map((pack) => store.marginOf(pack)));
  const sink = new PackingSink(repository, { signal, replacement: true, leastMargin, force });
  try {
    const failures = await eachPack(store, packs, { signal, waitMs: 0 }, async (pack) => {
      const reader = new PackReader(await repository.fetch(pack, { signal }), repository.keys);
      for (const position of live.liveIn(pack)) {
        sink.addWithoutDedup(reader.kind as 'data' | 'listing', reader.table.idAt(position), reader.chunkAt(position));
        await sink.waitForCapacity();
      }
    });
    await sink.finish();
    return { copied: packs.filter((pack) => !failures.has(pack)), bytes: sink.packedBytes };
  } finally {
    await sink.abandon();
  }
}

/**
 * The last check before packs leave the catalog. Returns `packs`.
 * @throws DibsError unless each of their live chunks is also in a usable pack that is not being pruned.
 */
function checkSafeToDrop({ catalog, store, beingPruned }: Repository, packs: PackId[], live: LiveChunks): PackId[] {
  const usable = new Map<PackId, boolean>();
  const stays = ({ pack }: ChunkLocation): boolean =>
    !beingPruned.has(pack) && ensure(usable, pack, () => store.isUsable(pack));
  for (const pack of packs) {
    const { table } = catalog.packRecord(pack);
    if (!live.liveIn(pack).every((position) => catalog.locationsOf(table.idAt(position)).some(stays))) {
      throw new DibsError('Pruning stopped, because a rewritten pack was lost. Nothing that is needed was deleted.');
    }
  }
  return packs;
}

/**
 * Takes the packs for one round out of `left`. Their live chunks must fit the holders' free space, with some left over
 * for rewriting the catalog. The result is empty if no pack fits.
 */
function nextRound({ catalog }: Repository, left: Set<PackId>, live: LiveChunks, roomBytes: number): PackId[] {
  const catalogBytes = sum(catalog.segments.values(), ({ bytes }) => bytes);
  const budget = Math.min(ROUND_BYTES, (roomBytes - 2 * catalogBytes) * 0.8);
  const round: PackId[] = [];
  let total = 0;
  for (const pack of left) {
    const liveBytes = catalog.packs.get(pack)!.bytes - live.deadBytes(pack);
    if (total + liveBytes > budget) continue;
    total += liveBytes;
    round.push(pack);
    left.delete(pack);
  }
  return round;
}

/** Marks, deletes and repacks, and adds what it did to `result`. */
async function freeSpace(repository: Repository, result: PruneResult, options: PruneOptions): Promise<void> {
  const { signal, roomBytes, force } = options;
  const { catalog, store, beingPruned } = repository;
  const put = { signal, replacement: true, force };
  const bytesOf = (pack: PackId): number => catalog.packs.get(pack)?.bytes ?? 0;
  const drop = async (packs: PackId[], addPacks: boolean): Promise<void> => {
    const bytes = sum(packs, bytesOf);
    await commit(repository, () => ({ removePacks: checkSafeToDrop(repository, packs, live), addPacks }), put);
    result.freedBytes += bytes;
    // A restore that began before the commit may have planned to read them.
    await repository.waitForEarlierWork(signal);
    await store.remove(packs);
  };

  const live = new LiveChunks(repository, signal);
  await live.add(catalog.snapshots);
  const chosen = choosePacksToPrune(repository, live);
  // Stored packs that the catalog does not know are deleted too. They are listed before the wait below, so that a
  // running backup has time to record those that are its own.
  const stray = store.removable();
  // From here on, backups do not deduplicate against the chosen packs. One that is running may have done so already, so
  // the prune waits for it and marks again. The snapshots from before the wait are marked even if they have been
  // removed since, because a backup that started meanwhile may reuse their entries.
  for (const pack of chosen) beingPruned.add(pack);
  const before = catalog.snapshots;
  await repository.waitForEarlierWork(signal);
  await live.add([...before, ...catalog.snapshots]);

  // The lock keeps a commit from being halfway: its new catalog packs would look stray until the head names them.
  await repository.headLock.run(
    () => store.remove(stray.filter((pack) => !catalog.kindOf(pack) && !catalog.packs.has(pack))),
    signal,
  );
  const dead = chosen.filter((pack) => live.liveIn(pack).length === 0);
  if (dead.length > 0) await drop(dead, false);
  result.deletedPacks += dead.length;

  for (const left = new Set(chosen.filter((pack) => !dead.includes(pack))); left.size > 0;) {
    const round = nextRound(repository, left, live, roomBytes());
    if (round.length === 0) {
      result.postponed = NO_ROOM;
      return;
    }
    const { copied, bytes } = await repack(repository, round, live, options);
    if (copied.length < round.length) result.postponed = 'too few holders answer';
    if (copied.length > 0) await drop(copied, true);
    result.repackedPacks += copied.length;
    result.freedBytes -= bytes;
  }
}

/** Drops the packs that interrupted runs stored, unless a backup that may use them is under way. */
async function dropUncatalogued(repository: Repository): Promise<void> {
  const { catalog, beingPruned } = repository;
  if (repository.isBusy) return;
  const packs = catalog.uncatalogued();
  for (const pack of packs) beingPruned.add(pack);
  for (const pack of packs) await catalog.dropRecord(packKey(pack));
}

/**
 * Adds the packs that interrupted runs stored to the catalog. A backup can then still use them, and the next prune
 * frees those that none did. It adds none while other work uses the packs, or if the holders cannot rebuild one of
 * them, since the catalog would then name a pack that is not safely stored.
 */
async function adoptUncatalogued(repository: Repository, signal: AbortSignal): Promise<void> {
  const { catalog, store } = repository;
  const mayAdopt = (): boolean => !repository.isBusy && catalog.uncatalogued().every((id) => store.marginOf(id) >= 0);
  await commit(repository, () => ({ addPacks: mayAdopt() }), { signal, replacement: true });
}

/** Applies retention and frees space. One prune runs at a time; backups and restores go on beside it. */
export async function prune(repository: Repository, rules: RulesOf, options: PruneOptions): Promise<PruneResult> {
  const { signal, dryRun, keepUnfinished, force } = options;
  const { catalog, store, env } = repository;
  const result: PruneResult = { decisions: [], deletedPacks: 0, repackedPacks: 0, freedBytes: 0 };
  const decide = (): string[] => {
    result.decisions = applyRetention(catalog.snapshots, rules, store.head.pins, env.clock.now());
    return result.decisions.flatMap(({ snapshot, reasons }) => (reasons.length === 0 ? snapshot.id : []));
  };
  if (dryRun) {
    const expired = decide();
    const live = new LiveChunks(repository, signal);
    await live.add(catalog.snapshots.filter(({ id }) => !expired.includes(id)));
    for (const pack of choosePacksToPrune(repository, live)) {
      result[live.liveIn(pack).length === 0 ? 'deletedPacks' : 'repackedPacks']++;
      result.freedBytes += live.deadBytes(pack);
    }
    return result;
  }
  try {
    await commit(repository, () => ({ removeSnapshots: decide() }), { signal, replacement: true, force });
  } catch (error) {
    if (!(error instanceof HoldersAway)) throw error;
    for (const { reasons } of result.decisions) if (reasons.length === 0) reasons.push('waits for holders');
    return { ...result, postponed: TOO_FEW_ONLINE };
  }
  try {
    if (!keepUnfinished) await dropUncatalogued(repository);
    await freeSpace(repository, result, options);
    if (keepUnfinished) await adoptUncatalogued(repository, signal);
  } catch (error) {
    if (!(error instanceof OutOfRoom || error instanceof HoldersAway)) throw error;
    result.postponed = error instanceof HoldersAway ? TOO_FEW_ONLINE : NO_ROOM;
  } finally {
    repository.beingPruned.clear();
  }
  return { ...result, freedBytes: Math.max(0, result.freedBytes) };
}
