import type { Lane, PutOptions } from '../../base/pack-store.js';
import type { RawPath } from '../../base/raw-path.js';
import type { Snapshot } from '../format/snapshot.js';
import type { Draft } from '../repository/drafts.js';
import type { Gauge } from './gauge.js';
import type { Hints } from './hints.js';
import type { Notice } from './scan-notes.js';
import type { ScanOptions } from './sources.js';
import type { Problem } from './tree-builder.js';

/** What a backup that stores is given by the one who runs it. */
export interface Sending {
  /** File data goes in the first, and listings and the catalog in the second. */
  lanes: { data: Lane; listings: Lane };
  gauge: Gauge;
  checkpointEveryMs: number;
  /** What is to become of a backup that has ended with this error. Undefined means that no draft is kept. */
  stateAfter(error: unknown): Draft['state'] | undefined;
  /** Is given the means to have files saved beside the scan, for as long as the backup takes them. */
  onSaver?: (save: ((hints: Hints) => void) | undefined) => void;
}

export interface BackupOptions
  extends
    Pick<ScanOptions, 'selection' | 'ownFolders' | 'onWatchable' | 'onRead'>,
    Pick<PutOptions, 'signal' | 'waitForRoom' | 'onShard'> {
  /** What the watcher has seen change since the snapshot with the id `since`. */
  changes?: { since: string; hints: Hints };
  full?: boolean;
  allowEmpty?: boolean;
  /** Without this it is a dry run, which reads and counts, and stores nothing. */
  sending?: Sending;
  /** For a dry run. */
  onProgress?: ScanOptions['onProgress'];
  /** Make no first snapshot of nothing. */
  skipIfEmpty?: boolean;
  /** Paths that were asked for and that the scan cannot get to, such as one behind a link. They are reported. */
  unreached?: Problem[];
  /** The snapshots up to this number were made before a recovery. */
  recoveredSeq?: number;
  /** The ids of the unfinished backups that were begun on that other machine. */
  recoveredUnfinished?: string[];
  /** Whether the user has said that a path in the snapshot is to go, so that its going is no cause for alarm. */
  isDropped?: (path: RawPath) => boolean;
  /** zstd's level. */
  compression?: number;
}

export interface BackupResult {
  /** The new snapshot, or the previous one if nothing changed. */
  snapshot?: Snapshot;
  unchanged: boolean;
  files: number;
  bytes: number;
  readFiles: number;
  readBytes: number;
  /** The bytes of file data that were not stored before. */
  newBytes: number;
  /** The size of the new packs, before coding. */
  packedBytes: number;
  excluded: number;
  problemCount: number;
  problems: Problem[];
  /** Those of the problems that are a job's streams. */
  failedStreams: number;
  notices: Notice[];
  /** It did not rely on hints, so its notices are all that there are. */
  isWholeScan: boolean;
  /** Why the previous snapshot was pinned, if it was. */
  pinned?: { snapshot: string; reason: string };
}
