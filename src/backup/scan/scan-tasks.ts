import { codeOf } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { touching } from '../../base/pulse.js';
import { joinRaw, type RawPath } from '../../base/raw-path.js';
import type { Task } from '../../base/workers.js';
import { blockingFiles, type FileStats, isFile, isFolder } from '../../platform/file-calls.js';
import { whyUnreadable } from '../../platform/macos/denied.js';
import { withShortPath } from '../../platform/long-path.js';
import { systemFiles } from '../../platform/system-files.js';
import { entryAt, type OwnFolders, type Surroundings } from './entry-on-disk.js';
import { hasName, readNames, type Run, SortedNames } from './sorted-names.js';

export const NAMES_AT_ONCE = 1000;
const SCAN_BYTES = 200_000;
export const IGNORE_FILE = '.dibsignore';
export const CACHE_TAG = 'CACHEDIR.TAG';
const CACHE_SIGNATURE = 'Signature: 8a477f597d28d172789f06886806bc55';

export interface Scanned {
  /** Entries side by side, without content. */
  entries: Uint8Array;
  failures: { name: RawPath; reason: string }[];
}

export interface NamesQuery extends Pick<Surroundings, 'follows' | 'own'> {
  folder: RawPath;
  names: RawPath[];
}

function scanNamesAt({ folder, names, follows, own }: NamesQuery, lastingInodes = new Map<bigint, boolean>()): Scanned {
  const entries: Buffer[] = [];
  const failures: Scanned['failures'] = [];
  touching(folder);
  const stats = systemFiles.stat(folder);
  if (!stats) throw Object.assign(new Error('The folder is gone'), { code: 'ENOENT' });
  const around = { folderDevice: stats.dev, follows, own, lastingInodes };
  for (const name of names) {
    try {
      const entry = entryAt(joinRaw(folder, name), name, around);
      if (entry) entries.push(entry.bytes);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') failures.push({ name, reason: whyUnreadable(error) });
    }
  }
  return { entries: new Uint8Array(Buffer.concat(entries)), failures };
}

export const scanNames: Task<NamesQuery, Scanned> = {
  url: import.meta.url,
  name: 'scanNames',
  usesDisks: 'repeatable',
  run(query) {
    try {
      return withShortPath(query.folder, (folder) => scanNamesAt({ ...query, folder }));
    } catch (error) {
      return {
        entries: new Uint8Array(),
        failures: query.names.map((name) => ({ name, reason: whyUnreadable(error) })),
      };
    }
  },
};

/** Undefined unless it is a plain file that can be read. */
function readStart(path: RawPath, maxBytes: number): Buffer | undefined {
  try {
    return isFile(blockingFiles.stat(path)) ? Buffer.from(blockingFiles.readStart(path, maxBytes)) : undefined;
  } catch {
    return undefined;
  }
}

export type ScannedFolder =
  | { failure: string }
  | (Scanned & {
      /** The names beyond the first batch. */
      moreNames: Run[];
      isCache: boolean;
      ignoreFile?: Uint8Array;
    });

export interface FoldersQuery {
  folders: RawPath[];
  follows: 'links' | undefined;
  own: OwnFolders;
}

function scanFolder(
  folder: RawPath,
  { follows, own }: FoldersQuery,
  lastingInodes: Map<bigint, boolean>,
): ScannedFolder {
  const runs = readNames(folder);
  const sorted = new SortedNames(runs);
  const names = sorted.take(NAMES_AT_ONCE);
  const read = (name: string, maxBytes: number): Buffer | undefined =>
    hasName(runs, name) ? readStart(joinRaw(folder, name), maxBytes) : undefined;
  const ignoreFile = read(IGNORE_FILE, LIMITS.patternFileBytes + 1);
  return {
    ...scanNamesAt({ folder, names, follows, own }, lastingInodes),
    moreNames: sorted.rest(),
    isCache: read(CACHE_TAG, CACHE_SIGNATURE.length)?.toString('latin1') === CACHE_SIGNATURE,
    ignoreFile: ignoreFile && new Uint8Array(ignoreFile),
  };
}

/** Scans folders in turn. It stops once it has found much, so the result may be shorter than the query. */
export const scanFolders: Task<FoldersQuery, ScannedFolder[]> = {
  url: import.meta.url,
  name: 'scanFolders',
  usesDisks: 'repeatable',
  run(query) {
    const results: ScannedFolder[] = [];
    const lastingInodes = new Map<bigint, boolean>();
    let bytes = 0;
    for (const folder of query.folders) {
      try {
        const result = withShortPath(folder, (short) => scanFolder(short, query, lastingInodes));
        results.push(result);
        if (!('entries' in result)) continue;
        bytes += result.entries.length;
        if (result.moreNames.length > 0 || bytes > SCAN_BYTES) break;
      } catch (error) {
        results.push({ failure: whyUnreadable(error) });
      }
    }
    return results;
  },
};

function hasOnlyFolders(folder: RawPath): boolean {
  const paths = (blockingFiles.names(folder) ?? []).map((name) => joinRaw(folder, name));
  return paths.every((path) => isFolder(blockingFiles.lstat(path))) && paths.every(hasOnlyFolders);
}

/** Whether there is nothing but folders in a folder, at any depth. One that cannot be read may have more. */
export const isWithoutFiles: Task<RawPath, boolean> = {
  url: import.meta.url,
  name: 'isWithoutFiles',
  usesDisks: 'repeatable',
  run(folder) {
    try {
      return hasOnlyFolders(folder);
    } catch {
      return false;
    }
  },
};

/** A number that changes when a name in the folder comes or goes. */
export const stampOf = ({ mtimeNs, ctimeNs }: Pick<FileStats, 'mtimeNs' | 'ctimeNs'>): number =>
  Number(BigInt.asUintN(52, ctimeNs * 31n + mtimeNs));

/** The stamp of each folder, or undefined if it cannot be had. */
export const stampsOf: Task<RawPath[], (number | undefined)[]> = {
  url: import.meta.url,
  name: 'stampsOf',
  usesDisks: 'repeatable',
  run: (folders) =>
    folders.map((folder) => {
      try {
        const stats = blockingFiles.stat(folder);
        return stats && stampOf(stats);
      } catch {
        return undefined;
      }
    }),
};
