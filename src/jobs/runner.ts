import { TaskGroup } from '../base/concurrency.js';
import { formatDate } from '../base/dates.js';
import type { Log } from '../base/environment.js';
import { DibsError } from '../base/errors.js';
import { formatDuration } from '../base/units.js';
import { Changes, type Deferred, deferred, newController } from '../base/waiting.js';
import { addRun, type Due, type History, isDone, type JobRecord, noteDone, type Run } from './history.js';
import { type Job, plainName } from './job.js';
import { type Level, LEVELS } from './level.js';
import { Cancelled, type Result, runJob, type Surroundings, type Work } from './run-job.js';

export interface Request extends Due {
  work: Work;
  /** Whether a daemon is there to try again. */
  mayRetry: boolean;
  /** Hears each line of the run's log. */
  onLine?: (line: string) => void;
}

interface Place {
  job: Job;
  request: Request;
  state: 'queued' | 'running';
  cancelled: AbortController;
  abandoned: AbortController;
  done: Deferred<Run>;
  cancelTimer?: () => void;
}

export interface RunnerParts extends Surroundings {
  history: History;
  log: Log;
  /** Those of the config as it is now. */
  jobs(): Job[];
}

/** An incremental or differential backup is a full one when that is owed, or the last is too old. */
export function levelFor(job: Job, asked: Level | undefined, record: JobRecord, now: number): Level | undefined {
  const { lastFull = -Infinity, owesFull } = record;
  const isTooOld = job.maxFullIntervalMs !== undefined && Math.abs(now - lastFull) > job.maxFullIntervalMs;
  return job.task === 'backup' && (owesFull || isTooOld) ? 'full' : (asked ?? job.level);
}

/** A check that passes says nothing of what a deeper or different one has found. */
function overrules({ task }: Job, run: Run, verdict: Run | undefined): boolean {
  const levels: readonly (Level | undefined)[] = LEVELS[task];
  if (task === 'backup' || verdict?.outcome !== 'failed' || !levels.includes(verdict.level)) return true;
  // Once in its place, a check that never finished could be overruled by any other.
  if (run.outcome === 'missed' || run.outcome === 'interrupted') return false;
  return run.level === verdict.level || (verdict.level === levels[0] && run.level !== 'disk');
}

/** Runs jobs one at a time, the lowest priority number first. A job has at most one place, waiting or running. */
export class Runner {
  /** Told when a run ends. */
  readonly changes = new Changes();
  readonly #places = new Map<string, Place>();
  readonly #tasks: TaskGroup;
  #current: Place | undefined;

  constructor(private readonly parts: RunnerParts) {
    this.#tasks = new TaskGroup((err) => parts.log.error({ err }, 'Running a job failed'));
  }

  /** The job that runs now. */
  get running(): string | undefined {
    return this.#current?.job.name;
  }

  placeOf(name: string): Readonly<Pick<Place, 'job' | 'state' | 'request'>> | undefined {
    return this.#places.get(plainName(name));
  }

  /**
   * Queues a run. Those submitted in one go start in order of priority.
   * @returns The run once it has ended, however that was.
   * @throws DibsError at once if the job is queued or running already.
   */
  submit(job: Job, request: Request): Promise<Run> {
    const other = this.placeOf(job.name);
    if (other)
      throw new DibsError(
        `The job ${job.name} is ${other.state} already. To end that run: dibs job cancel ${job.name}`,
      );
    const controllers = { cancelled: newController(), abandoned: newController() };
    const place: Place = { job, request, state: 'queued', ...controllers, done: deferred() };
    this.#places.set(plainName(job.name), place);
    if (this.#delayLeftMs(place) < Infinity)
      place.cancelTimer = this.parts.clock.after(Math.max(0, this.#delayLeftMs(place)), () => this.#miss(place));
    queueMicrotask(() => this.#startNext());
    return place.done.promise;
  }

  /** Resolves when the run has ended. Asked again, it also ends the commands that follow the work. */
  cancel(name: string): Promise<Run> | undefined {
    const place = this.#places.get(plainName(name));
    const reason = new Cancelled('It was cancelled.');
    if (place?.state === 'queued') this.#drop(place, { outcome: 'cancelled', message: reason.message });
    else (place?.cancelled.signal.aborted ? place.abandoned : place?.cancelled)?.abort(reason);
    return place?.done.promise;
  }

  /** Once the node is closing, this waits until every run is recorded. */
  async settled(): Promise<void> {
    await Promise.allSettled([...this.#places.values()].map(({ done }) => done.promise));
    await this.#tasks.settled();
  }

  #delayLeftMs({ job, request }: Place): number {
    if (request.trigger === 'manual') return Infinity;
    return request.at + (job.maxStartDelayMs ?? Infinity) - this.parts.clock.now();
  }

  #miss(place: Place): void {
    const [due, delay] = [formatDate(place.request.at), formatDuration(place.job.maxStartDelayMs!)];
    const message = `It was due at ${due}, and could not start within its max_start_delay of ${delay}.`;
    this.#drop(place, { outcome: 'missed', message });
  }

  /** Ends a run that never started. */
  #drop(place: Place, result: Result): void {
    this.#occupy(place, () => Promise.resolve(result));
  }

  #startNext(): void {
    const { closing } = this.parts;
    const waiting = [...this.#places.values()].filter(({ state }) => state === 'queued');
    for (const place of waiting) {
      const job = this.parts.jobs().find(({ name }) => plainName(name) === plainName(place.job.name));
      const isWanted = job?.task === place.job.task && (job.enabled || place.request.trigger === 'manual');
      if (closing.aborted) this.#drop(place, { outcome: 'interrupted', message: 'dibs stopped before its turn.' });
      else if (!isWanted) this.#drop(place, { outcome: 'cancelled', message: 'The config no longer asks for it.' });
      // Timers stand still while the machine sleeps.
      else if (this.#delayLeftMs(Object.assign(place, { job })) < 0) this.#miss(place);
    }
    if (this.#current) return;
    const [place] = waiting.filter(({ state }) => state === 'queued').sort((a, b) => a.job.priority - b.job.priority);
    if (!place) return;
    this.#current = place;
    const { job, request, cancelled, abandoned } = place;
    this.#occupy(place, (run, note) =>
      runJob(
        { job, run, note, work: request.work, cancelled: cancelled.signal, abandoned: abandoned.signal },
        this.parts,
      ),
    );
  }

  #occupy(place: Place, act: (run: Run, note: (line: string) => void) => Promise<Result>): void {
    place.state = 'running';
    place.cancelTimer?.();
    const recorded = this.#record(place, act).finally(() => {
      this.#places.delete(plainName(place.job.name));
      if (this.#current === place) this.#current = undefined;
      this.#startNext();
      this.changes.notify();
    });
    this.#tasks.add(recorded.then(place.done.resolve, place.done.reject));
  }

  async #record(
    { job, request }: Place,
    act: (run: Run, note: (line: string) => void) => Promise<Result>,
  ): Promise<Run> {
    const { history, clock, log } = this.parts;
    const { trigger, attempt } = request;
    const state = await history.of(job.name);
    const [started, startedAt] = [clock.now(), clock.elapsed()];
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
      if (outcome !== 'cancelled' && overrules(job, ended, record.verdict)) record.verdict = ended;
      if (isDone(ended)) noteDone(record, ended);
      // What the daemon was stopped in, it takes up again. A run by hand stands in only for a retry like it.
      const standsIn = isDone(ended) && (job.task === 'backup' || record.due?.level === level);
      const settles = trigger === 'manual' ? standsIn && record.due?.trigger === 'retry' : outcome !== 'interrupted';
      if (settles) delete record.due;
      record.due ??= retry;
    });
    log[outcome === 'ok' ? 'info' : outcome === 'failed' ? 'error' : 'warn'](
      { job: job.name, run: ended.run, outcome, durationMs: ended.durationMs, detail: ended.message },
      'A job ended',
    );
    return ended;
  }
}
