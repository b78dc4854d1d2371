import { MiB } from '../../base/bytes.js';
import { ensure, sum } from '../../base/collections.js';
import { DibsError } from '../../base/errors.js';
import type { PackId } from '../../base/ids.js';
import { HoldersAway, OutOfRoom } from '../../base/pack-store.js';
import { packKey } from '../format/catalog-records.js';
import { PackReader } from '../format/pack-format.js';
import type { Place } from '../repository/catalog.js';
import { PackingSink } from '../repository/chunk-sink.js';
import { commit } from '../repository/commit.js';
import { eachPack } from '../repository/each-pack.js';
import type { Repository } from '../repository/repository.js';
import { Marks } from './marks.js';
import { applyRetention, type Decision, type RulesOf } from './retention.js';

/** Packs are rewritten, emptiest first, until at most this share of what is stored is dead. */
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

function chooseVictims({ catalog, store }: Repository, marks: Marks): PackId[] {
  const packs = [...catalog.packs].flatMap(([id, pack]) =>
    catalog.kindOf(id) ? { id, ...pack, dead: marks.deadBytes(id) } : [],
  );
  const victims = new Set(packs.filter(({ bytes, dead }) => dead === bytes));
  const partly = packs.filter((pack) => !victims.has(pack) && store.marginOf(pack.id) >= 0);
  let waste = sum(partly, ({ dead }) => dead);
  const tolerated = sum(partly, ({ bytes, dead }) => bytes - dead) * TOLERATED_WASTE;
  for (const pack of partly.toSorted((a, b) => b.dead / b.bytes - a.dead / a.bytes)) {
    if (waste <= tolerated && pack.dead < pack.bytes / 2) break;
    victims.add(pack);
    waste -= pack.dead;
  }
  for (const kind of ['data', 'listing']) {
    const tiny = partly.filter((pack) => pack.kind === kind && pack.bytes < TINY_PACK_BYTES);
    // Data that compresses very well fills a pack without making it large.
    const small = tiny.filter(({ chunks }) => chunks < 100 || kind === 'listing');
    if (small.length > TINY_PACKS_TOLERATED) for (const pack of small) victims.add(pack);
  }
  return [...victims].map(({ id }) => id);
}

/** Copies the live chunks of packs into new ones. Returns the packs that it could read, and the size of the new. */
async function repack(
  repository: Repository,
  packs: PackId[],
  marks: Marks,
  { signal, force }: PruneOptions,
): Promise<{ copied: PackId[]; bytes: number }> {
  const { store } = repository;
  const leastMargin = Math.max(...packs.map((pack) => store.marginOf(pack)));
  const sink = new PackingSink(repository, { signal, replacement: true, leastMargin, force });
  try {
    const failures = await eachPack(store, packs, { signal, waitMs: 0 }, async (pack) => {
      const reader = new PackReader(await repository.fetch(pack, { signal }), repository.keys);
      for (const position of marks.liveIn(pack)) {
        sink.addAgain(reader.kind as 'data' | 'listing', reader.table.idAt(position), reader.chunkAt(position));
        await sink.room();
      }
    });
    await sink.finish();
    return { copied: packs.filter((pack) => !failures.has(pack)), bytes: sink.packedBytes };
  } finally {
    await sink.abandon();
  }
}

/** The last look before packs leave the catalog: each live chunk must be safe in another. */
function checkedAsSpare({ catalog, store, beingPruned }: Repository, packs: PackId[], marks: Marks): PackId[] {
  const usable = new Map<PackId, boolean>();
  const stays = ({ pack }: Place): boolean =>
    !beingPruned.has(pack) && ensure(usable, pack, () => store.isUsable(pack));
  for (const pack of packs) {
    const { table } = catalog.packRecord(pack);
    if (!marks.liveIn(pack).every((position) => catalog.placesOf(table.idAt(position)).some(stays))) {
      throw new DibsError('Pruning stopped, because a rewritten pack was lost. Nothing that is needed was deleted.');
    }
  }
  return packs;
}

/** Takes the packs for one round out of `left`. Their live chunks fit the room, and leave some for the catalog. */
function nextRound({ catalog }: Repository, left: Set<PackId>, marks: Marks, roomBytes: number): PackId[] {
  const catalogBytes = sum(catalog.segments.values(), ({ bytes }) => bytes);
  const budget = Math.min(ROUND_BYTES, (roomBytes - 2 * catalogBytes) * 0.8);
  const round: PackId[] = [];
  let total = 0;
  for (const pack of left) {
    const liveBytes = catalog.packs.get(pack)!.bytes - marks.deadBytes(pack);
    if (total + liveBytes > budget) continue;
    total += liveBytes;
    round.push(pack);
    left.delete(pack);
  }
  return round;
}

async function freeSpace(repository: Repository, result: PruneResult, options: PruneOptions): Promise<void> {
  const { signal, roomBytes, force } = options;
  const { catalog, store, beingPruned } = repository;
  const put = { signal, replacement: true, force };
  const bytesOf = (pack: PackId): number => catalog.packs.get(pack)?.bytes ?? 0;
  const drop = async (packs: PackId[], addPacks: boolean): Promise<void> => {
    const bytes = sum(packs, bytesOf);
    await commit(repository, () => ({ removePacks: checkedAsSpare(repository, packs, marks), addPacks }), put);
    result.freedBytes += bytes;
    // A restore that began before the commit may have planned to read them.
    await repository.waitForEarlierWork(signal);
    await store.remove(packs);
  };

  const marks = new Marks(repository, signal);
  await marks.add(catalog.snapshots);
  const victims = chooseVictims(repository, marks);
  const stray = store.removable();
  // From here on no backup relies on a victim, except through a snapshot that is marked below.
  for (const pack of victims) beingPruned.add(pack);
  const before = catalog.snapshots;
  await repository.waitForEarlierWork(signal);
  await marks.add([...before, ...catalog.snapshots]);

  await repository.headLock.run(
    () => store.remove(stray.filter((pack) => !catalog.kindOf(pack) && !catalog.packs.has(pack))),
    signal,
  );
  const dead = victims.filter((pack) => marks.liveIn(pack).length === 0);
  if (dead.length > 0) await drop(dead, false);
  result.deletedPacks += dead.length;

  for (const left = new Set(victims.filter((pack) => !dead.includes(pack))); left.size > 0;) {
    const round = nextRound(repository, left, marks, roomBytes());
    if (round.length === 0) {
      result.postponed = NO_ROOM;
      return;
    }
    const { copied, bytes } = await repack(repository, round, marks, options);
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

/** Puts the packs that interrupted runs stored in the catalog, where the next prune finds them dead or in use. */
async function enlistUncatalogued(repository: Repository, signal: AbortSignal): Promise<void> {
  const { catalog, store } = repository;
  const isCalm = (): boolean => !repository.isBusy && catalog.uncatalogued().every((id) => store.marginOf(id) >= 0);
  await commit(repository, () => ({ addPacks: isCalm() }), { signal, replacement: true });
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
    const going = decide();
    const marks = new Marks(repository, signal);
    await marks.add(catalog.snapshots.filter(({ id }) => !going.includes(id)));
    for (const pack of chooseVictims(repository, marks)) {
      result[marks.liveIn(pack).length === 0 ? 'deletedPacks' : 'repackedPacks']++;
      result.freedBytes += marks.deadBytes(pack);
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
    if (keepUnfinished) await enlistUncatalogued(repository, signal);
  } catch (error) {
    if (!(error instanceof OutOfRoom || error instanceof HoldersAway)) throw error;
    result.postponed = error instanceof HoldersAway ? TOO_FEW_ONLINE : NO_ROOM;
  } finally {
    repository.beingPruned.clear();
  }
  return { ...result, freedBytes: Math.max(0, result.freedBytes) };
}
