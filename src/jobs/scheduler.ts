import { type Clock, HOUR, MINUTE, SECOND } from '../base/clock.js';
import type { Log } from '../base/environment.js';
import type { Changes } from '../base/waiting.js';
import { addRun, type Due, type History, type JobRecord } from './history.js';
import type { Job } from './job.js';
import type { Work } from './run-job.js';
import type { Runner } from './runner.js';
import { runTimes, strongest } from './schedule.js';

/** Timers do not notice when the machine sleeps or the clock is set, so the date is checked at least this often. */
const POLL_MS = 10 * SECOND;
/** A run that is noticed more than this long after its time counts as a catch-up. */
const ON_TIME_MS = MINUTE;
/**
 * If the clock is set back by less than this, the runs of that time are not repeated. If it is set back further, the
 * schedules start afresh from the new time.
 */
const CLOCK_SETBACK_MS = 2 * HOUR;

export interface SchedulerParts {
  jobs(): Job[];
  isPaused(): boolean;
  /** The user has paused backups for a while. Runs stay due, and start when that is over. */
  isHeld?(): boolean;
  /** Told when any of those may have changed. */
  woken: Changes;
  runner: Runner;
  history: History;
  work: Work;
  clock: Clock;
  log: Log;
}

const schedulesOf = (job: Job): string => job.schedules.map(({ text }) => text).join('\n');

/** When the job's schedules next call for a run. That is in the past if no daemon was there to start it. */
export function nextScheduled(job: Job, { followed }: JobRecord, now: number): number | undefined {
  const after = followed?.schedules === schedulesOf(job) ? Math.min(followed.until, now + CLOCK_SETBACK_MS) : now;
  return job.enabled ? runTimes(job, after).next().value : undefined;
}

/** The single run that replaces all those that the schedules called for after `until` and up to now. */
function dueSince(job: Job, until: number, now: number): Due | undefined {
  const due = job.schedules.filter((schedule) => (schedule.next(until) ?? Infinity) <= now);
  if (due.length === 0) return undefined;
  const firstSince = (time: number): number => runTimes(job, Math.max(until, time)).next().value ?? Infinity;
  // `max_start_delay` counts from `at`. Taking the oldest due time would make the run count as missed although a later
  // one is still in time. So the shortest of these spans that has a due time is used, and its first.
  const at = [ON_TIME_MS, job.maxStartDelayMs ?? Infinity, Infinity]
    .sort((a, b) => (a < b ? -1 : 1))
    .map((ms) => firstSince(now - ms))
    .find((time) => time <= now)!;
  const level = strongest(due.map((schedule) => schedule.level));
  return { at, level, trigger: now - at > ON_TIME_MS ? 'catch-up' : 'schedule', attempt: 1 };
}

/** Brings a job's record up to now. A run is stored as due before it starts, so a crash loses none. */
function advanceRecord(job: Job, record: JobRecord, now: number, { runner }: SchedulerParts): void {
  const schedules = schedulesOf(job);
  const { followed } = record;
  if (followed?.schedules !== schedules || followed.until > now + CLOCK_SETBACK_MS) {
    record.followed = { schedules, until: now };
    // A job that had no schedule before cannot be overdue yet, so it is expected to run only from now on.
    const isNewlyScheduled = schedules !== '' && !followed?.schedules;
    record.since = isNewlyScheduled ? now : Math.min(now, record.since ?? now);
  }
  // If the clock was set back or the interval shortened, a retry must not wait longer than one interval.
  if (record.due && record.due.at > now + job.retryIntervalMs) record.due.at = now + job.retryIntervalMs;
  const due = dueSince(job, record.followed!.until, now);
  if (!due) return;
  record.followed!.until = now;
  if (due.level === 'full') record.owesFull = true;
  const queued = runner.entryOf(job.name);
  if (!queued) {
    record.due = { ...due, level: strongest([due.level, record.due?.level]) };
    return;
  }
  // The run before is still queued or running, so this one is skipped. Only the first skip in a row is recorded, or a
  // short interval would fill the history with them.
  if (record.runs.at(-1)?.outcome === 'skipped') return;
  const { level, trigger, attempt } = due;
  const message = `The run before it was still ${queued.state}.`;
  addRun(record, { level, trigger, attempt, started: now, durationMs: 0, outcome: 'skipped', message });
}

/** Starts what is due, and returns when it must look again. */
async function startDueRuns(parts: SchedulerParts): Promise<number> {
  const { history, runner, clock, work, log } = parts;
  const now = clock.now();
  const jobs = await Promise.all(parts.jobs().map(async (job) => ({ job, state: await history.of(job.name) })));
  const isOn = (job: Job): boolean => job.enabled && !parts.isPaused();
  for (const { job, state } of jobs) {
    const { followed, due } = state.value;
    if (!isOn(job)) {
      // Time in which a job is switched off is not made up for.
      if (followed ?? due) {
        await state.update((record) => {
          record.since = undefined;
          record.due = undefined;
          record.followed = undefined;
        });
      }
      continue;
    }
    const isUpToDate = followed?.schedules === schedulesOf(job) && followed.until <= now && !due;
    if (!isUpToDate || (nextScheduled(job, state.value, now) ?? Infinity) <= now)
      await state.update((record) => advanceRecord(job, record, now, parts));
  }

  let soonest = now + POLL_MS;
  for (const { job, state } of jobs.filter(({ job }) => isOn(job))) {
    const { due } = state.value;
    soonest = Math.min(soonest, nextScheduled(job, state.value, now) ?? Infinity);
    if (!due || runner.entryOf(job.name) || parts.isHeld?.()) continue;
    if (due.at > now) soonest = Math.min(soonest, due.at);
    else
      runner.submit(job, { ...due, work, mayRetry: true }).catch((err: unknown) => log.error({ err }, 'A job failed'));
  }
  return soonest;
}

/** Starts jobs on their schedules, and tries failed ones again, until the signal aborts. */
export async function runScheduler(parts: SchedulerParts, signal: AbortSignal): Promise<void> {
  const { woken, runner, clock, log } = parts;
  let wasWoken = false;
  const stops = [runner.changes.listen(() => woken.notify()), woken.listen(() => (wasWoken = true))];
  while (!signal.aborted) {
    wasWoken = false;
    const soonest = await startDueRuns(parts).catch((err: unknown) => {
      log.error({ err }, 'Scheduling failed');
      return Infinity;
    });
    const ms = Math.max(1, Math.min(POLL_MS, soonest - clock.now()));
    await woken.until(() => wasWoken, { signal, limit: { clock, ms } }).catch(() => undefined);
  }
  for (const stop of stops) stop();
  await runner.settled();
}
