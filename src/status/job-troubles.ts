import { PATHS_JOB, WATCHED } from '../backup/format/snapshot.js';
import { HOUR, MINUTE } from '../base/clock.js';
import { formatDate } from '../base/dates.js';
import { formatDuration } from '../base/units.js';
import type { Severity } from '../jobs/alert.js';
import type { JobRecord } from '../jobs/history.js';
import type { Job } from '../jobs/job.js';
import { runTimes } from '../jobs/schedule.js';
import { nextScheduled } from '../jobs/scheduler.js';
import type { NodeWith } from '../node/parts.js';

/** What the troubles of jobs are read from. */
export type JobTroublesNode = NodeWith<'config' | 'env' | 'jobs' | 'pause' | 'repository' | 'settings' | 'state'>;

interface JobTrouble {
  code: 'job-failed' | 'job-partial' | 'job-interrupted' | 'job-overdue' | 'stale';
  about?: string;
  severity: Severity;
  subject: string;
  message: string;
}

/** How late a run may be before it is overdue: when nothing has started it, and when it is queued behind others. */
const LATE_MS = { unattended: MINUTE, queued: 12 * HOUR };

const TROUBLE_OF_OUTCOME = {
  failed: ['job-failed', 'failed'],
  missed: ['job-failed', 'missed its time'],
  partial: ['job-partial', 'was done only in part'],
  interrupted: ['job-interrupted', 'was interrupted'],
} as const;

function lastRunTrouble({ name, task }: Job, { verdict, due }: JobRecord): JobTrouble | undefined {
  // A backup is also `partial` when it read every file, and only its shards had to wait for absent holders. They may
  // have been delivered since, so that is left for `protection` to report.
  if (!verdict || verdict.lacks === 'shards' || !Object.hasOwn(TROUBLE_OF_OUTCOME, verdict.outcome)) return undefined;
  const [code, what] = TROUBLE_OF_OUTCOME[verdict.outcome as keyof typeof TROUBLE_OF_OUTCOME];
  const isRetried = due?.trigger === 'retry';
  const subject = `The job ${name} ${what}`;
  const level = task !== 'backup' && verdict.level ? ` (level ${verdict.level})` : '';
  const retry = isRetried ? ` It is tried again at ${formatDate(due.at)}.` : '';
  return {
    code,
    about: name,
    severity: code === 'job-failed' && !isRetried ? 'error' : 'warning',
    subject,
    message: `${subject}${level} at ${formatDate(verdict.started)}. ${verdict.message}${retry} See: dibs job log ${name} --run ${verdict.run}`,
  };
}

function overdueTrouble(node: NodeWith<'jobs'>, job: Job, record: JobRecord, now: number): JobTrouble | undefined {
  const { runner } = node.jobs;
  const entry = runner.entryOf(job.name);
  if (entry?.state === 'running') return undefined;
  const at = entry?.request.at ?? Math.min(record.due?.at ?? Infinity, nextScheduled(job, record, now) ?? Infinity);
  if (now - at <= (entry ? LATE_MS.queued : LATE_MS.unattended)) return undefined;
  const subject = `The job ${job.name} is overdue`;
  const behind = entry && runner.running ? ` It waits for the job ${runner.running}.` : '';
  const message = `${subject}: it should have run at ${formatDate(at)}.${behind}`;
  return { code: 'job-overdue', about: job.name, severity: 'warning', subject, message };
}

/**
 * Reports a job that has not succeeded for too long. The time counts from when the first run after the last success was
 * due, so that a monthly job is not stale between its runs.
 */
function staleTrouble(node: NodeWith<'settings'>, job: Job, record: JobRecord, now: number): JobTrouble | undefined {
  const { lastSuccess, since } = record;
  // A clock that was wrong can leave a success dated in the future. It would hide every failure until that date, so it
  // is ignored.
  const known = [lastSuccess, since].filter((time) => time !== undefined).filter((time) => time <= now + HOUR);
  if (known.length === 0) return undefined;
  const from = Math.max(...known);
  const dueAt = job.name === WATCHED ? from + node.settings['watch.rescan'] : runTimes(job, from).next().value;
  if (now - (dueAt ?? Infinity) <= (node.settings['notify.stale_after'] ?? Infinity)) return undefined;
  const subject = `${job.name === WATCHED ? 'The backup of the watched folder' : `The job ${job.name}`} has not succeeded for too long`;
  const last = lastSuccess === undefined ? 'It never has' : `It last did at ${formatDate(lastSuccess)}`;
  const message = `${subject}. ${last}. See: dibs job history ${job.name}`;
  return { code: 'stale', about: job.name, severity: 'error', subject, message };
}

/** Reports a node whose backups are all started from outside, by hand or by cron, and have stopped coming. */
async function unscheduledTrouble(
  node: NodeWith<'config' | 'jobs' | 'repository' | 'settings'>,
  now: number,
): Promise<JobTrouble | undefined> {
  const { snapshots } = node.repository.catalog;
  const backups = node.config.jobs.filter(({ task }) => task === 'backup');
  const isWatching = snapshots.some(({ job, files }) => job === WATCHED && files > 0);
  const runsByItself = ({ name, enabled, schedules }: Job): boolean =>
    enabled && (schedules.length > 0 || (name === WATCHED && isWatching));
  if (snapshots.length === 0 || backups.some(runsByItself)) return undefined;
  const names = [PATHS_JOB, ...backups.flatMap(({ name }) => (name !== WATCHED || isWatching ? name : []))];
  const records = await Promise.all(names.map((name) => node.jobs.history.of(name)));
  const times = [snapshots.at(-1)!.time, ...records.flatMap(({ value }) => value.lastSuccess ?? [])];
  const ageMs = Math.min(...times.map((time) => Math.abs(now - time)));
  if (ageMs <= (node.settings['notify.stale_after'] ?? Infinity)) return undefined;
  const message = `No backup has succeeded for ${formatDuration(ageMs)}, and none runs by itself. Run one, or give a job a schedule.`;
  return { code: 'stale', severity: 'error', subject: 'No backup has succeeded for too long', message };
}

/** The jobs that have failed or have stopped running. */
export async function jobTroubles(node: JobTroublesNode): Promise<JobTrouble[]> {
  const now = node.env.clock.now();
  const troubles = [await unscheduledTrouble(node, now)];
  for (const job of node.config.jobs.filter(({ enabled }) => enabled)) {
    const record = (await node.jobs.history.of(job.name)).value;
    // A run that was interrupted is no trouble while the next one goes on with its work.
    const goesOn = record.verdict?.outcome === 'interrupted' && node.jobs.runner.entryOf(job.name)?.state === 'running';
    if (!goesOn) troubles.push(lastRunTrouble(job, record));
    if (!node.state.value.paused && !node.pause.terms)
      troubles.push(overdueTrouble(node, job, record, now), staleTrouble(node, job, record, now));
  }
  return troubles.filter((trouble) => trouble !== undefined);
}
