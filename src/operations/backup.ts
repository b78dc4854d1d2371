import { z } from 'zod';
import { PATHS_JOB } from '../backup/format/snapshot.js';
import { coveredPaths, dropCoveredPaths } from '../backup/scan/covered-paths.js';
import type { Sources } from '../backup/scan/sources.js';
import type { StreamSource } from '../backup/scan/stream-source.js';
import { DibsError, UsageError } from '../base/errors.js';
import { rawOf, segmentsOf } from '../base/raw-path.js';
import { watchedJobOf } from '../config/config.js';
import { watchedFolderOf } from '../config/folders.js';
import { noteDone } from '../jobs/history.js';
import type { Job } from '../jobs/job.js';
import type { Work } from '../jobs/run-job.js';
import { type Files, filesOf } from '../platform/file-calls.js';
import { assess } from '../status/protection.js';
import { type RunJson, runJson } from '../status/run-json.js';
import { type ShownVerdict, shownVerdictFrom } from '../status/status.js';
import type { Call, Context } from './call.js';
import { worstOf } from './ending.js';
import { type Given, operation } from './operation.js';
import { absolutePath, byteCount, flag } from './params.js';
import { endingOfBackup, type SentBackup } from './work/backup-ending.js';
import { backupPlanOf, backupWork } from './work/job-backup.js';
import { recordWatched } from './work/record-watched.js';
import { currentJob, runByHand } from './work/run-by-hand.js';
import { sendBackup, type SendOptions } from './work/send-backup.js';

/** What a command adds to the config's choice of files. */
const SELECTION = z.strictObject({
  exclude: z.array(z.string()).optional(),
  excludeCaches: flag,
  maxFileBytes: byteCount.optional(),
  oneFileSystem: flag,
});

const BACKUP_PARAMS = {
  /** None means the watched folder. */
  paths: z.array(absolutePath).optional(),
  job: z.string().optional(),
  /** Store what the caller sends, under this name. */
  stdin: z.string().optional(),
  full: flag,
  dryRun: flag,
  wait: flag,
  allowEmpty: flag,
  selection: SELECTION.optional(),
};

/** `run` is present if the backup was the run of a job. A dry run has no `verdict`. */
export type BackupJson = SentBackup & Partial<ShownVerdict> & { run?: RunJson };

async function sourcesFor(
  { paths = [], stdin }: { paths?: string[]; stdin?: string },
  files: Files,
  call: Call,
): Promise<Sources | StreamSource> {
  // These mean something else in each process, so the daemon would read one of its own files.
  const ofCaller = paths.find((path) => /^\/(dev\/(stdin$|fd\/)|proc\/self\/)/.test(path));
  if (ofCaller)
    throw new DibsError(
      `${ofCaller} is not a file to back up. To store what comes through a pipe: dibs backup --stdin NAME`,
    );
  if (stdin === undefined) return { paths: await dropCoveredPaths(paths.map(rawOf), files) };
  const segments = segmentsOf(rawOf(stdin));
  if (paths.length > 0) throw new UsageError('--stdin takes no paths. Back those up on their own.');
  if (segments.length === 0 || segments.some((name) => name === '..' || name.length > 255)) {
    throw new UsageError('--stdin needs a file name, such as dump.sql.');
  }
  return { segments, stream: call.input() };
}

/** Runs a backup job as `job run` does: through the queue, and with its commands before and after. */
async function backUpJob(context: Context, job: Job, options: SendOptions, call: Call): Promise<BackupJson> {
  let sent: SentBackup | undefined;
  const work: Work = async (current, run) => {
    const { json, jobResult } = await backupWork(context.node, current, run, options, call);
    sent = json;
    return jobResult;
  };
  const run = await runByHand(context, job, { level: options.full ? 'full' : undefined, work }, call);
  if (!sent) throw new DibsError(`The job ${job.name} made no backup. ${run.message}`);
  return { ...sent, run: runJson(job.name, run) };
}

async function backUp(context: Context, params: Given<typeof BACKUP_PARAMS>, call: Call): Promise<BackupJson> {
  const { node } = context;
  const { paths = [], stdin, full, dryRun, wait, allowEmpty, selection } = params;
  const given = { full, dryRun, wait, allowEmpty, selection };
  const named = params.job === undefined ? undefined : await currentJob(context, params.job);
  if (named && (paths.length > 0 || stdin !== undefined))
    throw new UsageError(`The job ${named.name} has its own files, so --job takes no paths and no --stdin.`);
  if (named && named.task !== 'backup')
    throw new UsageError(`${named.name} is not a backup job. Run it with: dibs job run ${named.name}`);
  if (named && dryRun && named.streams.length > 0)
    call.notice('A dry run starts no command, so it does not count the streams.');
  if (named && !dryRun) return backUpJob(context, named, given, call);

  if (stdin === undefined && paths.every((path) => path === watchedFolderOf(node))) {
    const { sources, options } = await backupPlanOf(node, named ?? watchedJobOf(node.config), given);
    const send = () => sendBackup(node, sources, { ...given, ...options }, call);
    const run = { trigger: 'manual', level: full ? 'full' : 'incremental' } as const;
    return (await (dryRun ? send() : recordWatched(node, run, send, ({ jobResult }) => jobResult))).json;
  }
  const started = node.env.clock.now();
  const sources = await sourcesFor(params, filesOf(node.env.workers), call);
  const covered = 'paths' in sources ? coveredPaths(paths.map(rawOf), sources.paths) : [];
  const { json, jobResult } = await sendBackup(
    node,
    sources,
    { ...given, selection: { ...selection, named: covered } },
    call,
  );
  if (!dryRun)
    await (await node.jobs.history.of(PATHS_JOB)).update((record) => noteDone(record, { ...jobResult, started }));
  return json;
}

/** Makes a snapshot of the watched folder, of paths, of a stream or of a job, and waits for the holders that are online. */
export const backup = operation({
  callers: ['command', 'library'],
  params: BACKUP_PARAMS,
  async run(context, params, call): Promise<BackupJson> {
    const result = await backUp(context, params, call);
    if (params.dryRun) return result;
    const { node, daemon } = context;
    return { ...result, ...(await shownVerdictFrom(node, await assess(node), daemon?.facts())) };
  },
  ending: (result) => worstOf(endingOfBackup(result), result.run && result.run.outcome !== 'ok' ? 'partial' : 'done'),
});
