import { WATCHED } from '../../backup/format/snapshot.js';
import type { BackupResult } from '../../backup/scan/backup.js';
import type { Sources } from '../../backup/scan/sources.js';
import { rawOf, textOf } from '../../base/raw-path.js';
import { plural } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import { watchedFolderOf } from '../../config/folders.js';
import { fileSetOf } from '../../jobs/file-set.js';
import type { Job } from '../../jobs/job.js';
import type { Result } from '../../jobs/run-job.js';
import type { DibsNode } from '../../node/node.js';
import type { RunOptions } from './run-backup.js';

export type JobOptions = Pick<RunOptions, 'selection' | 'allowEmpty' | 'unreached' | 'compression' | 'bandwidth'>;

/** What a backup job takes, and how, with what a command adds to it. */
export async function planOf(
  node: DibsNode,
  job: Job,
  more: JobOptions = {},
): Promise<{ sources: Sources; options: JobOptions }> {
  const { paths, unreached, selection } = await fileSetOf(job);
  const given = more.selection ?? {};
  // Left open, the general limit would apply to a job that has lifted it.
  const noLimit = node.settings.max_file_size === undefined ? undefined : Number.MAX_SAFE_INTEGER;
  return {
    sources: job.name === WATCHED ? { watched: rawOf(watchedFolderOf(node)) } : { paths, job: job.name },
    options: {
      selection: {
        ...selection,
        exclude: [...selection.exclude, ...(given.exclude ?? [])],
        excludeCaches: given.excludeCaches ?? selection.excludeCaches,
        maxFileBytes: given.maxFileBytes ?? selection.maxFileBytes ?? noLimit,
        oneFileSystem: given.oneFileSystem ?? selection.oneFileSystem,
      },
      allowEmpty: more.allowEmpty || job.allowEmpty,
      unreached,
      compression: job.compression,
      bandwidth: job.bandwidth,
    },
  };
}

/** A backup as the history of its job has it. */
export function resultOfBackup(backup: BackupResult, sentBytes: number): Result {
  const { snapshot, unchanged, files, bytes, readFiles, excluded, problemCount, problems } = backup;
  const [first] = problems;
  const doubt = first
    ? `It had trouble with ${plural(problemCount, 'path')}, such as ${textOf(first.path)}: ${first.reason}.`
    : files === 0 && excluded > 0 && 'Its patterns leave out every file.';
  const done = `${unchanged ? 'Nothing has changed since snapshot' : 'Snapshot'} ${snapshot?.id.slice(0, 8)}`;
  const message = `${done}: ${plural(files, 'file')}, ${formatSize(bytes)}.${doubt ? ` ${doubt}` : ''}`;
  const isOnlyTorn =
    problemCount > 0 && problems.filter(({ outcome }) => outcome === 'unsettled').length === problemCount;
  return {
    outcome: doubt ? 'partial' : 'ok',
    lacks: doubt && !isOnlyTorn ? 'files' : undefined,
    message,
    snapshot: snapshot?.id,
    files,
    bytes,
    readFiles,
    sentBytes,
  };
}
