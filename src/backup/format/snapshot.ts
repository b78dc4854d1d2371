import { z } from 'zod';
import { groupBy } from '../../base/collections.js';
import { formatDate } from '../../base/dates.js';
import { DibsError, UsageError } from '../../base/errors.js';
import type { RawPath } from '../../base/raw-path.js';
import { bytesSchema, countSchema, hexSchema } from '../../base/records.js';
import { MAX_DEPTH } from './content.js';

/** The job of the watched folder, and the name under which its entries stand in a snapshot. */
export const WATCHED = 'autoBackup';
export const PATHS_JOB = 'paths';
export const STDIN_JOB = 'stdin';

export const selectionSchema = z.object({
  exclude: z.array(z.string()),
  excludeRegex: z.array(z.string()).optional(),
  include: z.array(z.string()).optional(),
  includeRegex: z.array(z.string()).optional(),
  excludeCaches: z.boolean(),
  maxFileBytes: countSchema.optional(),
  oneFileSystem: z.boolean(),
  named: z.array(z.string()).optional(),
});

export const contentSchema = z.object({ depth: countSchema.max(MAX_DEPTH), refs: bytesSchema });

export const snapshotSchema = z.object({
  id: hexSchema(32),
  /** Snapshots are ordered by this, never by time. */
  seq: countSchema,
  time: z.number(),
  job: z.string(),
  /** The paths that were asked for, as bytes. A named job has none: it is one source set whatever it holds. */
  sources: z.array(bytesSchema),
  /** What a named job held at the time. */
  paths: z.array(bytesSchema).optional(),
  root: contentSchema,
  files: countSchema,
  bytes: countSchema,
  /** What could not be read, or did not hold still. A snapshot with none is complete. */
  problems: countSchema,
  /** How its files were chosen, so that comparing with the disk, or sending lost files again, chooses the same. */
  selection: selectionSchema.optional(),
  /** The home folder of the user who made it. */
  home: bytesSchema.optional(),
  /** The bytes of file data that were not stored before. Release 0.1.0 does not record it. */
  addedBytes: countSchema.optional(),
});

/** Whatever reads a snapshot can read a checkpoint too. The catalog keeps the two apart. */
export type Snapshot = z.infer<typeof snapshotSchema> & { isCheckpoint?: true };

export const checkpointSchema = snapshotSchema.extend({
  /** A listing with the start of each file that was being read. Only the next run of the backup looks at it. */
  starts: contentSchema,
});

/** The previous snapshot of a source set, with all that an unfinished backup has stored laid over it. */
export type Checkpoint = z.infer<typeof checkpointSchema> & { isCheckpoint: true };

/** What tells one history from another, and what a named job held. */
export type SourceSet = Pick<Snapshot, 'job' | 'sources' | 'paths'>;

/** Whether the job is one of the config's, other than the watched folder. */
export const isNamedJob = (job: string): boolean => ![WATCHED, PATHS_JOB, STDIN_JOB].includes(job);

export function sourcesOf({ sources, paths = sources }: Pick<Snapshot, 'sources' | 'paths'>): RawPath[] {
  return paths.map((source) => source.toString('latin1'));
}

/** A key that is equal for snapshots of the same job and sources. Those form one history, with its own retention. */
export function sourceSetOf({ job, sources }: Pick<Snapshot, 'job' | 'sources'>): string {
  return [job.toLowerCase(), ...sourcesOf({ sources })].join('\0');
}

/** Of snapshots that come oldest first, the newest of each source set, in the same order. */
export function newestOfEachSet(snapshots: readonly Snapshot[]): Snapshot[] {
  return [...groupBy(snapshots, sourceSetOf).values()].map((set) => set.at(-1)!).sort((a, b) => a.seq - b.seq);
}

export interface SnapshotQuery {
  /** An id, a unique prefix, or `latest`. */
  snapshot?: string;
  job?: string;
  at?: number;
}

export function filterSnapshots(snapshots: readonly Snapshot[], { job, at = Infinity }: SnapshotQuery): Snapshot[] {
  const wanted = job?.trim().toLowerCase();
  return snapshots.filter((each) => each.time <= at && (wanted ?? each.job.toLowerCase()) === each.job.toLowerCase());
}

export function isLatest({ snapshot = 'latest' }: SnapshotQuery): boolean {
  return snapshot.trim().toLowerCase() === 'latest';
}

/** @param snapshots Oldest first. */
export function selectSnapshot(snapshots: readonly Snapshot[], query: SnapshotQuery): Snapshot {
  if (!snapshots[0]) throw new DibsError('There are no snapshots yet. Make one with: dibs backup');
  const prefix = isLatest(query) ? '' : query.snapshot!.trim().toLowerCase();
  if (prefix === '' && !isLatest(query)) throw new UsageError('The snapshot is empty. Give an id, or "latest".');
  const found = filterSnapshots(snapshots, query).filter(({ id }) => id.startsWith(prefix));
  if (prefix !== '' && found.length > 1) {
    throw new UsageError(`${found.length} snapshots start with ${prefix}. Give more of the id.`);
  }
  if (found.length > 0) return found.at(-1)!;
  const what = [
    prefix,
    query.job && `of the job ${query.job}`,
    query.at !== undefined && `from ${formatDate(query.at)} or before`,
  ];
  throw new DibsError(`There is no snapshot ${what.filter(Boolean).join(' ')}. List them with: dibs snapshots`);
}

/** Whether two snapshots would take the same files from the same folder. */
export function hasSameSelection(a: Snapshot, b: Snapshot): boolean {
  const rulesOf = ({ selection }: Snapshot): string =>
    JSON.stringify(
      Object.entries(selection ?? {})
        .filter(([, value]) => value !== undefined && !(Array.isArray(value) && value.length === 0))
        .sort(([one], [other]) => (one < other ? -1 : 1)),
    );
  return rulesOf(a) === rulesOf(b);
}
