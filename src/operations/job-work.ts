import { filterSnapshots, newestOfEachSet, selectSnapshot, STDIN_JOB } from '../backup/format/snapshot.js';
import { DibsError } from '../base/errors.js';
import { listed, plural } from '../base/text.js';
import { formatSize } from '../base/units.js';
import type { Job } from '../jobs/job.js';
import type { Result, Work } from '../jobs/run-job.js';
import type { DibsNode } from '../node/node.js';
import type { Call, Context } from './call.js';
import { type Ending, ENDINGS, worstOf } from './ending.js';
import { perform } from './operation.js';
import { prune } from './snapshots.js';
import { audit } from './upkeep.js';
import { compareWithDisk, verify } from './verify.js';
import { snapshotsOf } from './work/choose-snapshots.js';
import { backupWork } from './work/job-backup.js';
import { callForRun, type JobRun, LOGGED_PATHS, type ProgressListener } from './work/job-call.js';

// Each of these performs an operation, and puts its result into words for the job's log and history.

async function verifyStored(context: Context, job: Job, level: 'catalog' | 'data', call: Call): Promise<Result> {
  const params = { job: job.verifyJob, level };
  const { result, ending } = await perform(verify, { caller: 'job', context, params }, call);
  const outcome = ENDINGS[ending].run;
  const { ok, snapshots, bytes, damagedSnapshots, damagedFiles, badShards, needs } = result;
  for (const { path } of damagedFiles.slice(0, LOGGED_PATHS)) call.notice(`Cannot be brought back: ${path}`);
  if (result.conflict) return { outcome, message: result.conflict, bytes };
  if (!ok) {
    const what = damagedSnapshots.length > 0 ? plural(damagedSnapshots.length, 'snapshot') : 'The catalog';
    const silent = needs.length > 0 ? ` No answer from ${listed(needs)}.` : '';
    return { outcome, message: `${what} cannot be restored whole now.${silent}`, bytes };
  }
  const passed = `${level === 'data' ? 'Every byte came back' : 'The catalog is whole'}: ${plural(snapshots, 'snapshot')}.`;
  if (badShards === 0) return { outcome, message: passed, bytes };
  return { outcome, message: `${passed} ${plural(badShards, 'shard')} turned out bad or missing.`, bytes };
}

/** Compares the newest snapshot of each source set. */
async function verifyDisk(context: Context, job: Job, call: Call): Promise<Result> {
  const all = (await snapshotsOf(context.node, call)).filter((each) => each.job !== STDIN_JOB);
  selectSnapshot(all, { job: job.verifyJob });
  let files = 0;
  let bytes = 0;
  let faults = 0;
  let worst: Ending = 'done';
  for (const snapshot of newestOfEachSet(filterSnapshots(all, { job: job.verifyJob }))) {
    const { result, ending } = await perform(
      compareWithDisk,
      { caller: 'job', context, params: { snapshot: snapshot.id } },
      call,
    );
    const { differences, differenceCount, problems } = result;
    if (result.conflict) return { outcome: ENDINGS[ending].run, message: result.conflict };
    worst = worstOf(worst, ending);
    for (const { change, path } of differences.slice(0, LOGGED_PATHS)) call.notice(`${change}: ${path}`);
    for (const { path, reason } of problems.slice(0, LOGGED_PATHS)) call.notice(`unchecked: ${path}: ${reason}`);
    files += snapshot.files;
    bytes += snapshot.bytes;
    faults += differenceCount + problems.length;
  }
  const outcome = ENDINGS[worst].run;
  if (faults === 0) return { outcome, message: 'The files on disk match the backup.', files, bytes };
  return { outcome, message: `The disk differs from the backup in ${plural(faults, 'path')}.`, files, bytes };
}

async function auditHolders(context: Context, all: boolean, call: Call): Promise<Result> {
  const { result, ending } = await perform(audit, { caller: 'job', context, params: { all } }, call);
  const { holders, protection, summary } = result;
  const names = (wanted: string): string[] => holders.flatMap(({ name, outcome }) => (outcome === wanted ? name : []));
  const [passed, failed, offline] = [names('passed'), names('failed'), names('offline')];
  const message = [
    failed.length > 0 && `${listed(failed)} failed the audit.`,
    offline.length > 0 && `No answer from ${listed(offline)}.`,
    `${plural(passed.length, 'holder')} passed.`,
    (protection === 'lost' || protection === 'pending') && summary,
    result.conflict,
  ];

  return {
    outcome: ENDINGS[ending].run,
    message: message.filter(Boolean).join(' '),
    bytes: holders.reduce((total, { bytes }) => total + bytes, 0),
  };
}

async function pruneBackup(context: Context, call: Call): Promise<Result> {
  const { result, ending } = await perform(prune, { caller: 'job', context, params: { keepUnfinished: true } }, call);
  const { snapshots, freedBytes, postponed } = result;
  const outcome = ENDINGS[ending].run;
  const removed = plural(snapshots.filter(({ keep }) => !keep).length, 'snapshot');
  const message = `Removed ${removed}, which frees about ${formatSize(freedBytes)}.`;
  if (!postponed) return { outcome, message, bytes: freedBytes };
  return { outcome, message: `${message} The rest has to wait, because ${postponed}.` };
}

async function doTask(context: Context, job: Job, run: JobRun, listener: ProgressListener): Promise<Result> {
  const call = callForRun(run, listener);
  switch (job.task) {
    case 'backup':
      return (await backupWork(context.node, job, run, {}, listener)).jobResult;
    case 'verify':
      if (run.level === 'disk') return verifyDisk(context, job, call);
      return verifyStored(context, job, run.level === 'data' ? 'data' : 'catalog', call);
    case 'audit':
      return auditHolders(context, run.level === 'all', call);
    case 'prune':
      return pruneBackup(context, call);
    case 'none':
      return { outcome: 'ok', message: 'It has only its commands.' };
  }
}

/** What each kind of job does on this node. */
export function jobWorkOf(node: DibsNode, listener?: ProgressListener): Work {
  return (job, run) =>
    doTask({ node }, job, run, listener).catch(async (err: unknown) => {
      if (!(err instanceof DibsError)) node.env.log.error({ err, job: job.name }, 'The work of a job failed');
      await node.noteFailure(err);
      throw err;
    });
}
