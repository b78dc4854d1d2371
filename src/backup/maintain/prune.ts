import { ensure, sum } from '../../base/collections.js';
import { DibsError } from '../../base/errors.js';
import type { PackId } from '../../base/ids.js';
import { HoldersAway, OutOfRoom } from '../../base/pack-store.js';
import { PackReader } from '../format/pack-format.js';
import type { Snapshot } from '../format/snapshot.js';
import type { ChunkLocation } from '../repository/chunk-index.js';
import { PackingSink } from '../repository/chunk-sink.js';
import { type CatalogChange, commit } from '../repository/commit.js';
import { eachPack } from '../repository/each-pack.js';
import type { Repository } from '../repository/repository.js';
import type { Unfinished } from '../repository/unfinished.js';
import { AllLive, hasOnlyGrown, type LastMarking, markingOf } from './all-live.js';
import { choosePacksToPrune } from './choose-packs.js';
import { LiveChunks, type Liveness } from './live-chunks.js';
import { expiredBackups, UnfinishedPacks } from './unfinished-packs.js';
import { applyRetention, type Decision, type RulesOf } from './retention.js';
import { Rounds } from './rounds.js';

// A prune removes the snapshots that retention does not keep, and then frees their space by mark and sweep. Packs with
// no live chunk are deleted. Packs with few are repacked: their live chunks are copied into new packs first.

export interface PruneResult {
  decisions: Decision[];
  /** The ids of the unfinished backups that have been kept for their time, and go. */
  expired: string[];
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
  /** Leave the packs that nothing names, as of a stream that broke off, to the next prune. A backup in between can use them. */
  keepUnfinished?: boolean;
  /** Whether that backup is not to be dropped whatever its age, as when it is running. */
  mustStay: (unfinished: Unfinished) => boolean;
  lastMarking?: LastMarking;
  /** Told once a marking has been made, and all that it found is freed. */
  onFinished?: (marking: LastMarking) => Promise<void>;
  /** Told when the prune must wait until a restore or a check has ended. */
  onWaitingForReaders?: () => void;
  /** Told for how many of the catalog's packs it is known what is still needed. */
  onMarked?: (packs: number, total: number) => void;
  /** Told how many of the packs that are to go have been dealt with. */
  onPruned?: (packs: number, total: number) => void;
  /** How many bytes of packs that replace others the holders can take now, if those are to have this margin. */
  roomBytes: (margin: number) => number;
}

const NO_ROOM = 'the holders have no room for the rewritten packs yet';
export const TOO_FEW_ONLINE = 'too few holders are online to keep the backup as safe as it is';

/** Copies the live chunks of packs into new ones. Returns the packs that it could read, and the new ones with their size. */
async function repack(
  repository: Repository,
  packs: PackId[],
  live: Liveness,
  { signal, force }: PruneOptions,
): Promise<{ copied: PackId[]; added: PackId[]; bytes: number }> {
  const { store } = repository;
  const leastMargin = Math.max(...packs.map((pack) => store.marginOf(pack)));
  const lane = store.openLane();
  const sink = new PackingSink(repository, { signal, lane, replacement: true, leastMargin, force });
  try {
    const failures = await eachPack(store, packs, { signal, waitMs: 0 }, async (pack) => {
      const reader = new PackReader(await repository.fetch(pack, { signal }), repository.keys);
      for (const position of live.liveIn(pack)) {
        sink.addWithoutDedup(reader.kind as 'data' | 'listing', reader.table.idAt(position), reader.chunkAt(position));
        await sink.waitForCapacity();
      }
    });
    await sink.finish();
    await lane.untilRecoverable(signal);
    return { copied: packs.filter((pack) => !failures.has(pack)), added: [...sink.packs], bytes: sink.packedBytes };
  } finally {
    await sink.abandon();
    lane.close();
  }
}

/**
 * The last check before packs leave the catalog. Returns `packs`.
 * @throws DibsError unless each of their live chunks is also in a usable pack that is not being pruned, and that is in the catalog or is `added` to it.
 */
function checkSafeToDrop(
  { catalog, store, beingPruned }: Repository,
  packs: PackId[],
  added: PackId[],
  live: Liveness,
): PackId[] {
  const usable = new Map<PackId, boolean>();
  const stays = ({ pack }: ChunkLocation): boolean =>
    !beingPruned.has(pack) &&
    (!!catalog.kindOf(pack) || added.includes(pack)) &&
    ensure(usable, pack, () => store.isUsable(pack));
  for (const pack of packs) {
    const positions = live.liveIn(pack);
    if (positions.length === 0) continue;
    const { table } = catalog.packRecord(pack);
    if (!positions.every((position) => catalog.locationsOf(table.idAt(position)).some(stays))) {
      throw new DibsError('Pruning stopped, because a rewritten pack was lost. Nothing that is needed was deleted.');
    }
  }
  return packs;
}

/** What a prune has found to remove. No backup relies on any of it, or will. */
interface Marking {
  live: Liveness;
  /** Packs of the catalog, to delete or repack. */
  chosen: PackId[];
  /** Packs that are stored and not in the catalog, and that no unfinished backup needs. */
  leftovers: PackId[];
  /** It has passed over nothing that a later marking might free. */
  isComplete: boolean;
}

/** Backups go on meanwhile, and are not waited for. */
async function mark(
  repository: Repository,
  live: Liveness,
  { signal, keepUnfinished }: PruneOptions,
): Promise<Marking> {
  const { catalog, beingPruned, holds } = repository;
  const unfinished = new UnfinishedPacks(repository, live, signal);
  let keepsRemovedSnapshot = false;
  const markAll = async (): Promise<void> => {
    const held = [...holds].flatMap(({ snapshot }) => snapshot ?? []);
    keepsRemovedSnapshot ||= held.some(({ id }) => !catalog.snapshots.some((each) => each.id === id));
    await live.add([...catalog.snapshots, ...held]);
    await unfinished.mark();
  };
  await markAll();
  let isSpared = unfinished.current();
  const { packs: candidates, leavesWaste } = await choosePacksToPrune(repository, live, isSpared);
  // Choosing takes a while, and a backup may have found a chunk in one of them meanwhile. Nothing waits from here until they
  // are all marked as being pruned.
  const chosen = candidates.filter((pack) => !isSpared(pack));
  const leftovers = repository.isBusy ? [] : catalog.uncatalogued().filter((pack) => !isSpared(pack));
  // From here on, backups do not deduplicate against these packs. Those that are running and have done so hold their packs,
  // which were spared above. One that has ended since the marking began has left a snapshot or a draft, so those are marked
  // again. A backup that starts later reuses only the entries of snapshots that are marked now, or are made by these rules.
  for (const pack of keepUnfinished ? chosen : [...chosen, ...leftovers]) beingPruned.add(pack);
  await markAll();
  isSpared = unfinished.current();
  for (const pack of beingPruned) if (isSpared(pack)) beingPruned.delete(pack);
  const toGo = chosen.filter((pack) => !isSpared(pack));
  return {
    live,
    chosen: toGo,
    isComplete: !leavesWaste && toGo.length === candidates.length && !keepsRemovedSnapshot,
    leftovers: leftovers.filter((pack) => !isSpared(pack)),
  };
}

/** Deletes and repacks, and adds what it did to `result`. */
async function freeSpace(
  repository: Repository,
  { live, chosen }: Marking,
  result: PruneResult,
  options: PruneOptions,
): Promise<void> {
  const { signal, force } = options;
  const { catalog, store, beingStored } = repository;
  const bytesOf = (pack: PackId): number => catalog.packs.get(pack)?.bytes ?? 0;
  // A restore that began earlier may have planned to read what is about to be deleted.
  const waitForReaders = (): Promise<void> => {
    if (repository.isBusy) options.onWaitingForReaders?.();
    return repository.waitForEarlierWork(signal);
  };
  const drop = async (packs: PackId[], addPacks: PackId[]): Promise<void> => {
    const bytes = sum(packs, bytesOf);
    const put = { signal, replacement: true, force };
    await commit(
      repository,
      () => ({ removePacks: checkSafeToDrop(repository, packs, addPacks, live), addPacks }),
      put,
    );
    result.freedBytes += bytes;
    await waitForReaders();
    await store.remove(packs);
  };

  // Stored packs that the cache has no record of are deleted too. The lock keeps a commit from being halfway: its new catalog
  // packs would look stray until the head names them.
  const isStray = (pack: PackId): boolean =>
    !catalog.kindOf(pack) && !catalog.packs.has(pack) && !beingStored.has(pack);
  const stray = (await store.removable()).filter(isStray);
  if (stray.length > 0) await waitForReaders();
  await repository.headLock.run(() => store.remove(stray.filter(isStray)), signal);
  const rounds = await Rounds.of(repository, live, chosen);
  const report = (): void => options.onPruned?.(result.deletedPacks + result.repackedPacks, chosen.length);
  for (const dead of rounds.ofDead()) {
    report();
    await drop(dead, []);
    result.deletedPacks += dead.length;
  }

  while (rounds.hasPacksToRepack) {
    report();
    const round = rounds.nextToRepack(options.roomBytes, !!force);
    if (round.length === 0) {
      result.postponed = NO_ROOM;
      return;
    }
    const { copied, added, bytes } = await repack(repository, round, live, options);
    if (copied.length < round.length) result.postponed = 'too few holders answer';
    if (copied.length > 0) await drop(copied, added);
    result.repackedPacks += copied.length;
    result.freedBytes -= bytes;
  }
}

/**
 * Adds leftovers to the catalog. A backup can then still use them, and the next prune frees those that none did. One that
 * the holders cannot rebuild is left out, since the catalog would then name a pack that is not safely stored.
 */
async function adopt(repository: Repository, leftovers: PackId[], signal: AbortSignal): Promise<void> {
  const isStored = (pack: PackId): boolean => repository.store.marginOf(pack) >= 0;
  await commit(repository, () => ({ addPacks: leftovers.filter(isStored) }), { signal, replacement: true });
}

/** Applies retention and frees space. One prune runs at a time; backups and restores go on beside it. */
export async function prune(repository: Repository, rules: RulesOf, options: PruneOptions): Promise<PruneResult> {
  const { signal, dryRun, keepUnfinished, force } = options;
  const { catalog, store, env } = repository;
  const result: PruneResult = { decisions: [], expired: [], deletedPacks: 0, repackedPacks: 0, freedBytes: 0 };
  const decide = (): string[] => {
    const decideAmong = (snapshots: Snapshot[]): Decision[] =>
      applyRetention(snapshots, rules, store.head.pins, env.clock.now());
    result.decisions = decideAmong(catalog.snapshots);
    // A snapshot that the holders do not have yet may never get there, so it takes the place of none that they have.
    const stored = decideAmong(catalog.snapshots.filter(({ seq }) => seq <= store.publishedHead.snapshotSeq));
    const keptAsStored = new Set(stored.flatMap(({ snapshot, reasons }) => (reasons.length > 0 ? snapshot : [])));
    for (const { snapshot, reasons } of result.decisions)
      if (reasons.length === 0 && keptAsStored.has(snapshot)) reasons.push('newer ones are not stored yet');
    return result.decisions.flatMap(({ snapshot, reasons }) => (reasons.length === 0 ? snapshot.id : []));
  };
  if (dryRun) {
    const expired = decide();
    const live = new LiveChunks(repository, signal);
    await live.add(catalog.snapshots.filter(({ id }) => !expired.includes(id)));
    const unfinished = new UnfinishedPacks(repository, live, signal);
    await unfinished.mark();
    for (const pack of (await choosePacksToPrune(repository, live, unfinished.current())).packs) {
      result[live.liveIn(pack).length === 0 ? 'deletedPacks' : 'repackedPacks']++;
      result.freedBytes += live.deadBytes(pack);
    }
    return result;
  }
  const overdue = await expiredBackups(repository, options.mustStay);
  try {
    const decideAll = (): CatalogChange => ({ removeSnapshots: decide(), dropCheckpointsOf: overdue });
    await commit(repository, decideAll, { signal, replacement: true, force });
  } catch (error) {
    if (!(error instanceof HoldersAway)) throw error;
    for (const { reasons } of result.decisions) if (reasons.length === 0) reasons.push('waits for holders');
    return { ...result, postponed: TOO_FEW_ONLINE };
  }
  try {
    for (const each of overdue) if (!options.mustStay(each)) await catalog.drafts.drop(each);
    result.expired = overdue.map(({ id }) => id);
    const thisMarking = markingOf(repository);
    const maySkip = await hasOnlyGrown(repository, options.lastMarking);
    const onProgress = (packs: number): void => options.onMarked?.(packs, catalog.packs.size);
    onProgress(0);
    const live = maySkip ? new AllLive(repository) : new LiveChunks(repository, signal, onProgress);
    const marking = await mark(repository, live, options);
    if (!keepUnfinished) await catalog.dropPacks(marking.leftovers);
    await freeSpace(repository, marking, result, options);
    if (keepUnfinished) await adopt(repository, marking.leftovers, signal);
    await catalog.sweep(signal);
    if (!maySkip && marking.isComplete && thisMarking && !result.postponed) await options.onFinished?.(thisMarking);
  } catch (error) {
    if (!(error instanceof OutOfRoom || error instanceof HoldersAway)) throw error;
    result.postponed = error instanceof HoldersAway ? TOO_FEW_ONLINE : NO_ROOM;
  } finally {
    repository.beingPruned.clear();
  }
  return { ...result, freedBytes: Math.max(0, result.freedBytes) };
}
