import type { Difference } from '../backup/browse/diff.js';
import { shownPath } from '../backup/browse/typed-path.js';
import type { Entry, EntryType } from '../backup/format/entry.js';
import { type Snapshot, sourcesOf, WATCHED } from '../backup/format/snapshot.js';
import type { RestoreReport } from '../backup/restore/restore-report.js';
import type { Problem } from '../backup/scan/tree-builder.js';
import { isoDate } from '../base/dates.js';
import type { Head } from '../base/pack-store.js';
import { type JsonPath, jsonPath, type RawPath, textOf } from '../base/raw-path.js';
import { NO_OWNER } from '../platform/accounts.js';

// The shapes in which the control API, and so `--json`, gives things.

export interface SnapshotJson {
  id: string;
  time: string;
  job: string;
  sources: string[];
  files: number;
  bytes: number;
  /** Every file was read well. */
  complete: boolean;
  pinned: boolean;
  /** It is the checkpoint of an unfinished backup, and no whole snapshot. */
  checkpoint: boolean;
  /** The bytes of file data that were new. Null for a snapshot of release 0.1.0. */
  addedBytes: number | null;
}

export function snapshotJson(snapshot: Snapshot, { pins }: Head): SnapshotJson {
  const { id, time, job, files, bytes, problems, isCheckpoint = false, addedBytes = null } = snapshot;
  const sources = job === WATCHED ? [WATCHED] : sourcesOf(snapshot).map(textOf);
  return {
    id,
    time: isoDate(time),
    job,
    sources,
    files,
    bytes,
    complete: problems === 0 && !isCheckpoint,
    pinned: pins[id] !== undefined,
    checkpoint: isCheckpoint,
    addedBytes,
  };
}

export interface EntryJson extends JsonPath {
  type: EntryType;
  size: number;
  /** In octal. */
  mode: string;
  user: string;
  group: string;
  mtime: string | null;
  mtimeNs: string | null;
  target?: string;
  targetBase64?: string;
  /** It kept changing while it was read. */
  unsettled?: boolean;
  /** For a source or a followed link: its real path, if a link led there. */
  origin?: string;
  /** How to type the path, if the way in which it is printed would mean another. */
  typed?: string;
}

export function entryJson(path: RawPath, entry: Entry, { job }: Snapshot): EntryJson {
  const { target, unsettled, implied, origin } = entry.extras;
  const link = target && jsonPath(target.toString('latin1'));
  return {
    ...jsonPath(shownPath(path, job)),
    type: entry.type,
    size: entry.totals.bytes,
    mode: entry.mode.toString(8).padStart(4, '0'),
    user: textOf(entry.user) || (entry.uid === NO_OWNER ? '' : String(entry.uid)),
    group: textOf(entry.group) || String(entry.gid),
    mtime: implied ? null : isoDate(entry.mtimeMs),
    mtimeNs: implied ? null : String(entry.mtimeNs),
    target: link?.path,
    targetBase64: link?.pathBase64,
    unsettled,
    origin: origin && textOf(origin.toString('latin1')),
  };
}

export type DifferenceJson = JsonPath & { change: Difference['change']; type: EntryType };

export function differenceJson({ path, change, old, now }: Difference, { job }: Snapshot): DifferenceJson {
  return { ...jsonPath(shownPath(path, job)), change, type: (now ?? old)!.type };
}

export type ProblemJson = JsonPath & Omit<Problem, 'path'>;

export function problemJson({ path, ...rest }: Problem): ProblemJson {
  return { ...jsonPath(path), ...rest };
}

export interface RestoreJson {
  to: string;
  snapshots: string[];
  /** Those of them that are checkpoints, and so have only a part of what their backups were to store. */
  checkpoints?: string[];
  restored: number;
  bytes: number;
  packs: number;
  alreadyThere: number;
  keptCount: number;
  kept: JsonPath[];
  failedCount: number;
  failed: (JsonPath & { reason: string })[];
  leftOut: { what: string; count: number; example: JsonPath }[];
  /** Restored as they were read, while they kept changing. */
  unsettled: JsonPath[];
  /** Restored under another name, since this system cannot have the one that they `wanted`. Release 0.1.0 gives neither. */
  renamedCount?: number;
  renamed?: (JsonPath & { wanted: JsonPath })[];
  /** What lies in the restored folders, is not in the snapshot, and was not excluded from it. */
  extraCount: number;
  extra: JsonPath[];
  /** With `delete`, those of them that were deleted, or in a dry run would be. They are then not in `extra`. */
  deletedCount: number;
  deleted: JsonPath[];
  /** What was there, and was overwritten, or in a dry run would be. */
  replacedCount: number;
  replaced: JsonPath[];
  /** Those of them that were a link or a file where a folder belongs. */
  displaced: JsonPath[];
  /** Journals that lie beside a restored database and are not of its time. Opening it would apply them. */
  journals: JsonPath[];
  /** Holders whose return would bring back more. */
  needs: string[];
  /** The finders that do not answer, if peers in `needs` may be online behind them. */
  deadFinders?: string[];
}

export function restoreJson(report: RestoreReport, to: string, snapshots: Snapshot[]): RestoreJson {
  const { restored, bytes, packs, alreadyThere, keptCount, failedCount, needs } = report;
  return {
    to,
    snapshots: snapshots.map(({ id }) => id),
    checkpoints: snapshots.flatMap(({ id, isCheckpoint }) => (isCheckpoint ? id : [])),
    restored,
    bytes,
    packs,
    alreadyThere,
    keptCount,
    kept: report.kept.map(jsonPath),
    failedCount,
    failed: report.failed.map(({ path, reason }) => ({ ...jsonPath(path), reason })),
    leftOut: [...report.leftOut].map(([what, { count, example }]) => ({ what, count, example: jsonPath(example) })),
    unsettled: report.unsettled.map(jsonPath),
    renamedCount: report.renamedCount,
    renamed: report.renamed.map(({ path, wanted }) => ({ ...jsonPath(path), wanted: jsonPath(wanted) })),
    extraCount: report.extra.count,
    extra: report.extra.first.map(jsonPath),
    deletedCount: report.deleted.count,
    deleted: report.deleted.first.map(jsonPath),
    replacedCount: report.replaced.count,
    replaced: report.replaced.first.map(jsonPath),
    displaced: report.displaced.first.map(jsonPath),
    journals: [...report.journals].map(jsonPath),
    needs,
  };
}
