import { TaskGroup } from '../base/concurrency.js';
import { formatDate } from '../base/dates.js';
import type { Log } from '../base/environment.js';
import { DibsError } from '../base/errors.js';
import { formatDuration } from '../base/units.js';
import { Changes, type Deferred, deferred, newController } from '../base/waiting.js';
import { addRun, type Due, type History, isDone, type JobRecord, noteDone, type Run } from './history.js';
import { type Job, plainName } from './job.js';
import { type Level, LEVELS } from './level.js';
import { Cancelled, type Result, type RunEnvironment, runJob, type Work } from './run-job.js';

export interface RunRequest extends Due {
  work: Work;
  /** Whether a daemon is there to try again. */
  mayRetry: boolean;
  /** Hears each line of the run's log. */
  onLine?: (line: string) => void;
}

/** A run that is waiting for its turn, or running. */
interface QueueEntry {
  job: Job;
  request: RunRequest;
  state: 'queued' | 'running';
  cancelled: AbortController;
  abandoned: AbortController;
  done: Deferred<Run>;
  cancelTimer?: () => void;
}

export interface RunnerParts extends RunEnvironment {
  history: History;
  log: Log;
  /** Those of the config as it is now. */
  jobs(): Job[];
  /** After this long, a backup job lets other jobs start beside it. Without this, none does. */
  longRunMs?(): number;
}

/** An incremental or differential backup is a full one when that is owed, or the last is too old. */
export function levelFor(job: Job, asked: Level | undefined, record: JobRecord, now: number): Level | undefined {
  const { lastFull = -Infinity, owesFull } = record;
  const isTooOld = job.maxFullIntervalMs !== undefined && Math.abs(now - lastFull) > job.maxFullIntervalMs;
  return job.task === 'backup' && (owesFull || isTooOld) ? 'full' : (asked ?? job.level);
}

/**
 * Whether a run becomes the job's verdict. A failed check must not be hidden by a later one that looked at less, or at
 * something else. So only a run of the same level replaces it. A failure at the lightest level is also replaced by a
 * deeper check, but not by `disk`, which checks something else.
 */
function replacesVerdict({ task }: Job, run: Run, verdict: Run | undefined): boolean {
  const levels: readonly (Level | undefined)[] = LEVELS[task];
  if (task === 'backup' || verdict?.outcome !== 'failed' || !levels.includes(verdict.level)) return true;
  // A check that never finished proves nothing. If it replaced the failure, a check of any level could then replace it.
  if (run.outcome === 'missed' || run.outcome === 'interrupted') return false;
  return run.level === verdict.level || (verdict.level === levels[0] && run.level !== 'disk');
}

/**
 * Runs jobs one at a time, the lowest priority number first. A job has at most one run in the queue, waiting or
 * running. A backup may take a week, so one that has run for long no longer holds up the queue, unless it has commands before
 * or after it: those may count on no other job running between them.
 */
export class Runner {
  /** Told when a run ends. */
  readonly changes = new Changes();
  readonly #queue = new Map<string, QueueEntry>();
  readonly #tasks: TaskGroup;
  #current: QueueEntry | undefined;

  constructor(private readonly parts: RunnerParts) {
    this.#tasks = new TaskGroup((err) => parts.log.error({ err }, 'Running a job failed'));
  }

  /** The job that the queue waits for. */
  get running(): string | undefined {
    return this.#current?.job.name;
  }

  entryOf(name: string): Readonly<Pick<QueueEntry, 'job' | 'state' | 'request'>> | undefined {
    return this.#queue.get(plainName(name));
  }

  /**
   * Queues a run. Those submitted in one go start in order of priority.
   * @returns The run once it has ended, however that was.
   * @throws DibsError at once if the job is queued or running already.
   */
  submit(job: Job, request: RunRequest): Promise<Run> {
    const other = this.entryOf(job.name);
    if (other)
      throw new DibsError(
        `The job ${job.name} is ${other.state} already. To end that run: dibs job cancel ${job.name}`,
      );
    const controllers = { cancelled: newController(), abandoned: newController() };
    const entry: QueueEntry = { job, request, state: 'queued', ...controllers, done: deferred() };
    this.#queue.set(plainName(job.name), entry);
    if (this.#delayLeftMs(entry) < Infinity)
      entry.cancelTimer = this.parts.clock.after(Math.max(0, this.#delayLeftMs(entry)), () => this.#miss(entry));
    queueMicrotask(() => this.#startNext());
    return entry.done.promise;
  }

  /** Resolves when the run has ended. Asked again, it also ends the commands that follow the work. */
  cancel(name: string): Promise<Run> | undefined {
    const entry = this.#queue.get(plainName(name));
    const reason = new Cancelled('It was cancelled.');
    if (!entry) return undefined;
    if (entry.state === 'queued') this.#drop(entry, { outcome: 'cancelled', message: reason.message });
    else if (entry.cancelled.signal.aborted) entry.abandoned.abort(reason);
    else entry.cancelled.abort(reason);
    return entry.done.promise;
  }

  /** Once the node is closing, this waits until every run is recorded. */
  async settled(): Promise<void> {
    await Promise.allSettled([...this.#queue.values()].map(({ done }) => done.promise));
    await this.#tasks.settled();
  }

  /** How long the run may still wait before its `max_start_delay` is over. */
  #delayLeftMs({ job, request }: QueueEntry): number {
    if (request.trigger === 'manual') return Infinity;
    return request.at + (job.maxStartDelayMs ?? Infinity) - this.parts.clock.now();
  }

  #miss(entry: QueueEntry): void {
    const due = formatDate(entry.request.at);
    const delay = formatDuration(entry.job.maxStartDelayMs!);
    const message = `It was due at ${due}, and could not start within its max_start_delay of ${delay}.`;
    this.#drop(entry, { outcome: 'missed', message });
  }

  /** Ends a run that never started. */
  #drop(entry: QueueEntry, result: Result): void {
    this.#execute(entry, () => Promise.resolve(result));
  }

  /** Checks the waiting runs against the config as it is now, and starts the first of them if nothing is running. */
  #startNext(): void {
    const { closing } = this.parts;
    const waiting = [...this.#queue.values()].filter(({ state }) => state === 'queued');
    for (const entry of waiting) {
      const job = this.parts.jobs().find(({ name }) => plainName(name) === plainName(entry.job.name));
      const isWanted = job?.task === entry.job.task && (job.enabled || entry.request.trigger === 'manual');
      if (closing.aborted) this.#drop(entry, { outcome: 'interrupted', message: 'dibs stopped before its turn.' });
      else if (!isWanted) this.#drop(entry, { outcome: 'cancelled', message: 'The config no longer asks for it.' });
      else {
        entry.job = job;
        // Timers stand still while the machine sleeps, so the start delay may be over although its timer has not fired.
        if (this.#delayLeftMs(entry) < 0) this.#miss(entry);
      }
    }
    if (this.#current) return;
    const [entry] = waiting.filter(({ state }) => state === 'queued').sort((a, b) => a.job.priority - b.job.priority);
    if (!entry) return;
    this.#current = entry;
    const { job, request, cancelled, abandoned } = entry;
    const longRunMs =
      job.task === 'backup' && job.before.length + job.after.length === 0 ? this.parts.longRunMs?.() : undefined;
    this.#execute(entry, (run, note) =>
      runJob(
        { job, run, note, work: request.work, cancelled: cancelled.signal, abandoned: abandoned.signal },
        this.parts,
      ),
    );
    if (longRunMs === undefined) return;
    entry.cancelTimer = this.parts.clock.after(longRunMs, () => {
      this.#current = undefined;
      this.#startNext();
    });
  }

  /** Runs `act` as a recorded run, then takes the entry out of the queue and starts the next. */
  #execute(entry: QueueEntry, act: (run: Run, note: (line: string) => void) => Promise<Result>): void {
    entry.state = 'running';
    entry.cancelTimer?.();
    const recorded = this.#record(entry, act).finally(() => {
      entry.cancelTimer?.();
      this.#queue.delete(plainName(entry.job.name));
      if (this.#current === entry) this.#current = undefined;
      this.#startNext();
      this.changes.notify();
    });
    this.#tasks.add(recorded.then(entry.done.resolve, entry.done.reject));
  }

  /** Writes the start of a run to the history and the log, runs `act`, and then writes its outcome and any retry. */
  async #record(
    { job, request }: QueueEntry,
    act: (run: Run, note: (line: string) => void) => Promise<Result>,
  ): Promise<Run> {
    const { history, clock, log } = this.parts;
    const { trigger, attempt } = request;
    const state = await history.of(job.name);
    const started = clock.now();
    const startedAt = clock.elapsed();
    const level = levelFor(job, request.level, state.value, started);
    let run!: Run;
    await state.update((record) => {
      run = addRun(record, { level, trigger, attempt, started, durationMs: 0, outcome: 'running', message: '' });
    });
    const write = await history.openLog(job.name, run.run);
    write(`Run ${run.run} of ${job.name}: ${[level, job.task].join(' ').trim()}, ${trigger}, attempt ${attempt}.`);
    log.info({ job: job.name, run: run.run, jobLevel: level, trigger }, 'A job started');

    const result = await act(run, (line) => {
      write(line);
      request.onLine?.(line);
    });
    const ended = { ...run, ...result, durationMs: Math.round(clock.elapsed() - startedAt) };
    const { outcome } = ended;
    const retry: Due | undefined =
      outcome === 'failed' && request.mayRetry && attempt <= job.retries
        ? { at: clock.now() + job.retryIntervalMs, level, trigger: 'retry', attempt: attempt + 1 }
        : undefined;
    write(`${outcome}: ${ended.message.replaceAll('\n', ' ')}`);
    if (retry) write(`It is tried again at ${formatDate(retry.at)}.`);
    await state.update((record) => {
      record.runs = record.runs.map((each) => (each.run === ended.run ? ended : each));
      if (outcome !== 'cancelled' && replacesVerdict(job, ended, record.verdict)) record.verdict = ended;
      if (isDone(ended)) noteDone(record, ended);
      // A run that was interrupted stays due, so the next daemon repeats it. A manual run clears only a pending retry,
      // and only if it did that retry's work: it is done, and is a backup or has the same level.
      const coversRetry = isDone(ended) && (job.task === 'backup' || record.due?.level === level);
      const clearsDue =
        trigger === 'manual' ? coversRetry && record.due?.trigger === 'retry' : outcome !== 'interrupted';
      if (clearsDue) delete record.due;
      record.due ??= retry;
    });
    log[outcome === 'ok' ? 'info' : outcome === 'failed' ? 'error' : 'warn'](
      { job: job.name, run: ended.run, outcome, durationMs: ended.durationMs, detail: ended.message },
      'A job ended',
    );
    return ended;
  }
}
