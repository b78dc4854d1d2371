import { sameBytes, transferable } from '../../base/bytes.js';
import { sum } from '../../base/collections.js';
import { DibsError, FormatError } from '../../base/errors.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import type { HolderWait } from '../../base/pack-store.js';
import type { RawPath } from '../../base/raw-path.js';
import { chunkIdOf } from '../../crypto/hashes.js';
import { type Damage, findDamage } from '../browse/damage.js';
import { changeBetween, type Difference, diffTrees } from '../browse/diff.js';
import { visitChunks } from '../browse/visit-chunks.js';
import { leavesOf } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import { type Snapshot, sourcesOf, STDIN_JOB, WATCHED } from '../format/snapshot.js';
import type { ChunkSink } from '../repository/chunk-sink.js';
import { eachPack, holdersNeeded } from '../repository/each-pack.js';
import { checkPack } from '../repository/pack-tasks.js';
import type { Repository } from '../repository/repository.js';
import { compareFile } from '../restore/restore-tasks.js';
import { type ScanOptions, scanSources } from '../scan/sources.js';
import type { Problem } from '../scan/tree-builder.js';

export interface Verification {
  packs: number;
  bytes: number;
  failedPacks: { id: PackId; reason: string }[];
  /** Part of the catalog did not come back from the holders. */
  catalogFailed: boolean;
  needs: string[];
  damage: Damage;
}

/**
 * Fetches the catalog and the listings from the holders, and checks that they lead to every chunk. With `data` it
 * fetches the packs of file data too, and checks every chunk. No shard on this machine counts.
 */
export function verifyStored(
  repository: Repository,
  snapshots: readonly Snapshot[],
  level: 'catalog' | 'data',
  options: HolderWait & { onProgress?: (doneBytes: number, totalBytes: number) => void },
): Promise<Verification> {
  const { catalog, store, env, keys } = repository;
  const { signal } = options;
  return repository.keepingPacks(async () => {
    const segments = store.head.catalog;
    const packs = new Set(segments);
    const seen = new Set<ChunkId>();
    for (const { root } of snapshots) {
      await visitChunks(root, repository.listingReader(signal), {
        takesRefs: (_, depth) => depth === 0 && level === 'catalog',
        chunk(id, kind) {
          const place = kind === 'listing' || level === 'data' ? repository.locate(id) : undefined;
          if (place) packs.add(place.pack);
          if (kind !== 'listing' || seen.has(id)) return false;
          seen.add(id);
          return true;
        },
        unreadable: () => undefined,
      });
    }
    const bytesOf = (pack: PackId): number => catalog.packs.get(pack)?.bytes ?? 0;
    const totalBytes = sum(packs, bytesOf);
    let bytes = 0;
    const failures = await eachPack(store, [...packs], options, async (pack) => {
      const plain = await repository.fetch(pack, { signal, holdersOnly: true });
      const table = await env.workers.run(checkPack, { plain, keys }, transferable(plain));
      if (catalog.packs.has(pack) && !sameBytes(table, catalog.packRecord(pack).table.bytes)) {
        throw new FormatError('It does not hold what the catalog says.');
      }
      if (options.onProgress) {
        bytes += bytesOf(pack);
        options.onProgress(bytes, totalBytes);
      }
    });
    // A catalog pack that was merged into another meanwhile may be gone.
    for (const segment of segments) if (!store.head.catalog.includes(segment)) failures.delete(segment);
    const isGood = (pack: PackId): boolean =>
      packs.has(pack) ? !failures.has(pack) : level === 'catalog' && store.marginOf(pack) >= 0;
    return {
      packs: packs.size,
      bytes,
      failedPacks: [...failures].map(([id, error]) => ({ id, reason: error.message })),
      catalogFailed: segments.some((segment) => failures.has(segment)),
      needs: holdersNeeded(failures.values()),
      damage: await findDamage(repository, snapshots, isGood, signal),
    };
  });
}

/** Rereads the sources of a snapshot, whatever their times say, and reports what differs. Returns what it could not read. */
export function verifyDisk(
  repository: Repository,
  snapshot: Snapshot,
  options: Pick<ScanOptions, 'selection' | 'ownFolders' | 'signal' | 'onProgress'> & { watched: RawPath },
  report: (difference: Difference) => Promise<boolean>,
): Promise<Problem[]> {
  if (snapshot.job === STDIN_JOB)
    throw new DibsError('That snapshot is of a stream, so there is nothing on disk to compare.');
  const { env, keys } = repository;
  return repository.keepingPacks(async () => {
    const stored = repository.listingReader(options.signal);
    const unstored = new Map<ChunkId, Buffer>();
    // The scan runs as for a backup, but this sink stores nothing. It keeps the new listings in memory for the diff.
    const sink: ChunkSink = {
      addData: () => undefined,
      addListing(chunk) {
        const id = chunkIdOf(keys.listing, chunk);
        if (!repository.catalog.cachedListing(id)) unstored.set(id, chunk);
        return id;
      },
      has: () => true,
      waitForCapacity: () => Promise.resolve(),
    };
    const problems: Problem[] = [];
    const sources = snapshot.job === WATCHED ? { watched: options.watched } : { paths: sourcesOf(snapshot) };
    const scan = {
      ...options,
      workers: env.workers,
      keys,
      sink,
      read: stored,
      full: true,
      checkChunks: false,
      allowEmpty: true,
      showIgnoreFilesSinceMs: snapshot.time,
    };
    const { root } = await scanSources(sources, {
      ...scan,
      previous: snapshot.root,
      onProblem: (problem) => problems.push(problem),
    });
    const read = async (id: ChunkId): Promise<Buffer> => unstored.get(id) ?? stored(id);
    // A file with the same bytes has other chunks if its holes lie elsewhere, as after a copy. So a file that looks
    // modified and has the same size is compared with the stored chunks before it is reported.
    const hasStoredBytes = async (path: RawPath, { content }: Entry): Promise<boolean> => {
      const onDisk = snapshot.job === WATCHED ? options.watched + path.slice(WATCHED.length) : `/${path}`;
      let offset = 0;
      for await (const refs of leavesOf(content, read)) {
        if ((await env.workers.run(compareFile, { path: onDisk, offset, refs, keys })).includes(false)) return false;
        offset += sum(refs, ({ length }) => length);
      }
      return true;
    };
    await diffTrees(snapshot.root, root, read, async (difference) => {
      const { path, change, old, now } = difference;
      if (old?.extras.stream) return false;
      const mayBeSame = change === 'modified' && old?.type === 'file' && now?.type === 'file' && old.size === now.size;
      if (!mayBeSame || !(await hasStoredBytes(path, old))) return report(difference);
      return changeBetween(old, now.with(old.content)) ? report({ ...difference, change: 'metadata' }) : true;
    });
    return problems;
  });
}
