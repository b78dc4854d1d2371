import { MiB } from '../../base/bytes.js';
import { Semaphore } from '../../base/concurrency.js';
import type { Content } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import { type ChunkSink, PackingSink } from '../repository/chunk-sink.js';
import type { Repository } from '../repository/repository.js';
import type { Checkpoints } from './checkpoints.js';
import { Hints } from './hints.js';
import { type ScanOptions, scanSources, type Sources } from './sources.js';

// A backup of the watched folder may take a week, and the user goes on saving files in it. Those are read beside the scan,
// sent in a lane of their own, and laid over the checkpoint.

/**
 * Small files go first and by themselves, so that they do not wait behind an album that was copied in with them. What is
 * beyond both budgets is left to the backup that follows this one.
 */
const BUDGETS = [
  { fileBytes: 8 * MiB, totalBytes: 16 * MiB },
  { fileBytes: 1024 * MiB, totalBytes: 1024 * MiB },
];

export interface SaverParts {
  repository: Repository;
  sources: Sources;
  checkpoints: Checkpoints;
  /** Those of the backup's own scan. Its signal ends the saves too. */
  scan: Omit<ScanOptions, 'sink' | 'onProblem'>;
  compression?: number;
}

const ONLY_HINTED = { onlyHinted: true, full: false, allowEmpty: true, checkChunks: false, onProblem: () => undefined };

/** For a tree that is only laid over others, so that its own listings need not be stored. */
const withLocalListings = (sink: PackingSink): ChunkSink => ({
  addData: (id, chunk) => sink.addData(id, chunk),
  addListing: sink.addLocalListing,
  has: (id) => sink.has(id),
  waitForCapacity: () => sink.waitForCapacity(),
});

export class MeanwhileSaver {
  readonly #turns = BUDGETS.map(() => new Semaphore());
  readonly #places = new Hints();

  constructor(private readonly parts: SaverParts) {}

  /** Puts the files that have changed at these places into the checkpoint. */
  async save(hints: Hints): Promise<void> {
    this.#places.addAll(hints);
    for (const [at, budget] of BUDGETS.entries()) {
      const hasLeftSome = await this.#turns[at]!.run(() => this.#saveWithin(hints, budget), this.parts.scan.signal);
      if (!hasLeftSome) return;
    }
  }

  /** Of the files that were saved, the ones that the disk still has as they were. No file is read for this. */
  async stillThere(scan: SaverParts['scan'], sink: PackingSink): Promise<Content> {
    const { sources, checkpoints } = this.parts;
    const only = { ...ONLY_HINTED, hints: this.#places, admits: () => false, previous: checkpoints.root };
    return (await scanSources(sources, { ...scan, ...only, sink: withLocalListings(sink) })).root;
  }

  /** Returns whether a changed file was left out. */
  async #saveWithin(hints: Hints, { fileBytes, totalBytes }: (typeof BUDGETS)[number]): Promise<boolean> {
    const { repository, sources, checkpoints, scan, compression } = this.parts;
    const { signal } = scan;
    let leftBytes = totalBytes;
    let hasLeftSome = false;
    const admits = ({ size }: Entry): boolean => {
      const fits = size <= Math.min(fileBytes, leftBytes);
      if (fits) leftBytes -= size;
      else hasLeftSome = true;
      return fits;
    };
    const lane = repository.store.openLane();
    const packing = new PackingSink(repository, { signal, lane }, { level: compression });
    const only = { ...ONLY_HINTED, hints, admits, previous: checkpoints.root };
    try {
      await repository.holding(packing, async () => {
        const { root, readFiles } = await scanSources(sources, { ...scan, ...only, sink: withLocalListings(packing) });
        if (readFiles === 0) return;
        await packing.finish();
        await lane.untilDelivered(signal);
        await checkpoints.addSavedMeanwhile(root, packing.packs);
      });
    } finally {
      lane.hurry();
      await packing.abandon();
      lane.close();
    }
    return hasLeftSome;
  }
}
