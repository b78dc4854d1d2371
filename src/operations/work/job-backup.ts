import { WATCHED } from '../../backup/format/snapshot.js';
import type { Sources } from '../../backup/scan/sources.js';
import { rawOf } from '../../base/raw-path.js';
import { watchedFolderOf } from '../../config/folders.js';
import { fileSetOf } from '../../jobs/file-set.js';
import type { Job } from '../../jobs/job.js';
import type { NodeWith } from '../../node/parts.js';
import { filesOf } from '../../platform/file-calls.js';
import { callForRun, type JobRun, LOGGED_PATHS, type ProgressListener } from './job-call.js';
import { type JobOptions, sendBackup, type SendingNode, type SendOptions } from './send-backup.js';

/** The sources and options of a backup job, with those that a command adds in `more`. */
export async function backupPlanOf(
  node: NodeWith<'env' | 'paths' | 'settings'>,
  job: Job,
  more: JobOptions = {},
): Promise<{ sources: Sources; options: JobOptions }> {
  const { paths, unreached, selection } = await fileSetOf(job, filesOf(node.env.workers));
  const given = more.selection ?? {};
  // An undefined limit would fall back to the general `max_file_size`, even for a job that has lifted it.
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

/** The work of one run of a backup job: backs up, and writes the problems and the summary into the run's log. */
export async function backupWork(
  node: SendingNode,
  job: Job,
  run: JobRun,
  given: SendOptions,
  listener: ProgressListener,
): ReturnType<typeof sendBackup> {
  const { sources, options } = await backupPlanOf(node, job, given);
  const full = run.level === 'full';
  const streams = job.streams.map((each) => ({
    name: rawOf(each.name),
    open: (signal: AbortSignal) => run.openStream(each, signal),
  }));
  const sent = await sendBackup(
    node,
    { ...sources, streams },
    { ...given, ...options, full },
    callForRun(run, listener),
  );
  const { problems, notices = [], pinned, protection, summary } = sent.json;
  for (const notice of notices) run.note(notice);
  for (const { outcome, path, reason } of problems.slice(0, LOGGED_PATHS)) run.note(`${outcome}: ${path}: ${reason}`);
  if (pinned) run.note(`Snapshot ${pinned.snapshot.slice(0, 8)} is now pinned, because ${pinned.reason}.`);
  // The verdict depends on how this very run ends, so the log cannot give it, and must not seem to.
  const stored = 'The snapshot counts as "Protected" in that the holders have taken every shard.';
  run.note(protection === 'protected' ? `${stored} For whether it is safe: dibs status` : summary);
  return sent;
}
