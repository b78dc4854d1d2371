import { posix } from 'node:path';
import { inBatches } from '../../base/collections.js';
import { type RawPath, segmentsOf, upwardsFrom } from '../../base/raw-path.js';
import type { Workers } from '../../base/workers.js';
import { Hints } from './hints.js';
import { stampOf, stampsOf } from './scan-tasks.js';
import { type ScanCounts, type ScanOptions, scanSources, type Sources } from './sources.js';
import type { Problem } from './tree-builder.js';

// A scan takes hours, and what is moved meanwhile from a folder that it has yet to read into one that it has read would
// be under neither name. So the folders whose names have changed are read again, until none has.

/** Some folder may never stand still. Each round is short, so little can slip through the last. */
const MOST_ROUNDS = 3;
const STAMPS_AT_ONCE = 2000;
const LISTED_PROBLEMS = 1000;

export class Problems {
  count = 0;
  readonly listed: Problem[] = [];

  readonly add = (problem: Problem): void => {
    this.count++;
    if (this.count <= LISTED_PROBLEMS) this.listed.push(problem);
  };
}

/** The folders that scans have listed, as they were just before. */
class ListedFolders {
  readonly #stamps = new Map<RawPath, number | undefined>();

  readonly listener: Pick<ScanOptions, 'onOpened' | 'onVanished'> = {
    onOpened: (path, folder) => void this.#stamps.set(path, stampOf(folder)),
    // On some file systems a folder's times never change.
    onVanished: (path) => void this.#stamps.set(posix.dirname(path), undefined),
  };

  /** Undefined if none has changed. */
  async changes(workers: Workers): Promise<Hints | undefined> {
    const hints = new Hints();
    for (const paths of inBatches([...this.#stamps.keys()], STAMPS_AT_ONCE)) {
      for (const [at, stamp] of (await workers.run(stampsOf, paths)).entries()) {
        const path = paths[at]!;
        if (stamp === undefined || stamp === this.#stamps.get(path)) continue;
        this.#stamps.set(path, stamp);
        // No file has the empty name, so this opens the folder and none of those in it.
        hints.add([...segmentsOf(path), '']);
      }
    }
    return hints.children.size > 0 ? hints : undefined;
  }
}

export type Scan = Awaited<ReturnType<typeof scanSources>> & { problemList: Problems };

/** @param makeReadable Lets `options.read` find the listings that have been made so far. Without it, there is one round. */
export async function scanUntilStill(
  sources: Sources,
  options: Omit<ScanOptions, 'onProblem'>,
  makeReadable: (() => Promise<void>) | undefined,
): Promise<Scan> {
  const folders = new ListedFolders();
  // Where the last round has kept an older version, or nothing. Each round meets those problems again, as it opens every
  // folder that had any.
  let unread = new Set<RawPath>();
  const round = async (more: Partial<ScanOptions>): Promise<Scan> => {
    const problemList = new Problems();
    const failed = new Set<RawPath>();
    const onProblem = (problem: Problem): void => {
      problemList.add(problem);
      if (problem.outcome !== 'unsettled') failed.add(problem.path);
    };
    const tree = await scanSources(sources, { ...options, ...folders.listener, ...more, onProblem });
    unread = failed;
    return { ...tree, problemList };
  };
  let scan = await round({});
  for (let count = 0; makeReadable && count < MOST_ROUNDS; count++) {
    const hints = await folders.changes(options.workers);
    if (!hints) break;
    for (const path of unread) hints.add(segmentsOf(path));
    await makeReadable();
    const { readFiles, toReadBytes, scanned, excluded, root } = scan;
    const inAll = (counts: ScanCounts): ScanCounts => ({
      ...counts,
      readBytes: toReadBytes + counts.readBytes,
      toReadBytes: toReadBytes + counts.toReadBytes,
    });
    const next = await round({
      previous: root,
      hints,
      isFresh: (path) => unread.size === 0 || ![...upwardsFrom(path)].some((each) => unread.has(each)),
      full: false,
      checkChunks: false,
      onProgress: (counts) => options.onProgress?.(inAll(counts)),
      onWalked: (counts) => options.onWalked?.(inAll(counts)),
    });
    scan = {
      ...next,
      scanned,
      excluded,
      readFiles: readFiles + next.readFiles,
      toReadBytes: toReadBytes + next.toReadBytes,
    };
  }
  return scan;
}
