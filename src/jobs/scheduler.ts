import { type Clock, HOUR, MINUTE, SECOND } from '../base/clock.js';
import type { Log } from '../base/environment.js';
import type { Changes } from '../base/waiting.js';
import { addRun, type Due, type History, type JobRecord } from './history.js';
import type { Job } from './job.js';
import type { Work } from './run-job.js';
import type { Runner } from './runner.js';
import { runTimes, strongest } from './schedule.js';

/** Timers know nothing of sleep or of a clock that is set, so the date is looked at this often. */
const LOOK_EVERY_MS = 10 * SECOND;
/** A run that starts later than this is making up for lost time. */
const ON_TIME_MS = MINUTE;
/** A clock that is set back by less repeats no run. Set back further, it is believed. */
const SLIP_MS = 2 * HOUR;

export interface SchedulerParts {
  jobs(): Job[];
  isPaused(): boolean;
  /** Told when either of those may have changed. */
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
  const after = followed?.schedules === schedulesOf(job) ? Math.min(followed.until, now + SLIP_MS) : now;
  return job.enabled ? runTimes(job, after).next().value : undefined;
}

/** The one run that stands for all that the schedules call for after `until` and up to now. */
function dueSince(job: Job, until: number, now: number): Due | undefined {
  const due = job.schedules.filter((schedule) => (schedule.next(until) ?? Infinity) <= now);
  if (due.length === 0) return undefined;
  const firstSince = (time: number): number => runTimes(job, Math.max(until, time)).next().value ?? Infinity;
  // The start delay counts from a time that is still within it, if there is one.
  const at = [ON_TIME_MS, job.maxStartDelayMs ?? Infinity, Infinity]
    .sort((a, b) => (a < b ? -1 : 1))
    .map((ms) => firstSince(now - ms))
    .find((time) => time <= now)!;
  const level = strongest(due.map((schedule) => schedule.level));
  return { at, level, trigger: now - at > ON_TIME_MS ? 'catch-up' : 'schedule', attempt: 1 };
}

/** Brings a job's record up to now. What becomes due is written down before it runs, so a crash loses no run. */
function follow(job: Job, record: JobRecord, now: number, { runner }: SchedulerParts): void {
  const schedules = schedulesOf(job);
  const { followed } = record;
  if (followed?.schedules !== schedules || followed.until > now + SLIP_MS) {
    record.followed = { schedules, until: now };
    record.since = Math.min(now, (schedules && !followed?.schedules ? undefined : record.since) ?? now);
  }
  if (record.due && record.due.at > now + job.retryIntervalMs) record.due.at = now + job.retryIntervalMs;
  const due = dueSince(job, record.followed!.until, now);
  if (!due) return;
  record.followed!.until = now;
  if (due.level === 'full') record.owesFull = true;
  const place = runner.placeOf(job.name);
  if (!place) return void (record.due = { ...due, level: strongest([due.level, record.due?.level]) });
  if (record.runs.at(-1)?.outcome === 'skipped') return;
  const { level, trigger, attempt } = due;
  const message = `The run before it was still ${place.state}.`;
  addRun(record, { level, trigger, attempt, started: now, durationMs: 0, outcome: 'skipped', message });
}

/** Starts what is due, and returns when it must look again. */
async function look(parts: SchedulerParts): Promise<number> {
  const { history, runner, clock, work, log } = parts;
  const now = clock.now();
  const jobs = await Promise.all(parts.jobs().map(async (job) => ({ job, state: await history.of(job.name) })));
  const isOn = (job: Job): boolean => job.enabled && !parts.isPaused();
  for (const { job, state } of jobs) {
    const { followed, due } = state.value;
    if (!isOn(job)) {
      // Time in which a job is switched off is not made up for.
      if (followed ?? due)
        await state.update((record) => void (record.followed = record.due = record.since = undefined));
      continue;
    }
    const isSettled = followed?.schedules === schedulesOf(job) && followed.until <= now && !due;
    if (!isSettled || (nextScheduled(job, state.value, now) ?? Infinity) <= now)
      await state.update((record) => follow(job, record, now, parts));
  }

  let soonest = now + LOOK_EVERY_MS;
  for (const { job, state } of jobs.filter(({ job }) => isOn(job))) {
    const { due } = state.value;
    soonest = Math.min(soonest, nextScheduled(job, state.value, now) ?? Infinity);
    if (!due || runner.placeOf(job.name)) continue;
    if (due.at > now) soonest = Math.min(soonest, due.at);
    else
      runner.submit(job, { ...due, work, mayRetry: true }).catch((err: unknown) => log.error({ err }, 'A job failed'));
  }
  return soonest;
}

/** Starts jobs on their schedules, and tries failed ones again, until the signal aborts. */
export async function runScheduler(parts: SchedulerParts, signal: AbortSignal): Promise<void> {
  const { woken, runner, clock, log } = parts;
  let isStale = false;
  const stops = [runner.changes.listen(() => woken.notify()), woken.listen(() => (isStale = true))];
  while (!signal.aborted) {
    isStale = false;
    const soonest = await look(parts).catch((err: unknown) => {
      log.error({ err }, 'Scheduling failed');
      return Infinity;
    });
    const ms = Math.max(1, Math.min(LOOK_EVERY_MS, soonest - clock.now()));
    await woken.until(() => isStale, { signal, limit: { clock, ms } }).catch(() => undefined);
  }
  for (const stop of stops) stop();
  await runner.settled();
}
