import { createHash } from 'node:crypto';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { formatDate } from '../base/dates.js';
import type { Environment } from '../base/environment.js';
import { keepingUnknown, NewerFormat } from '../base/records.js';
import { readJson, type State, stateIn, writeJson } from '../base/state-file.js';
import { printable } from '../base/text.js';
import { Changes } from '../base/waiting.js';
import { plainName } from './job.js';
import { ALL_LEVELS } from './level.js';
import { JOB_LIMITS } from './limits.js';

const levelSchema = z.enum(ALL_LEVELS).optional();
const triggerSchema = z.enum(['schedule', 'catch-up', 'retry', 'manual', 'watcher']);

const runSchema = z.object({
  /** Counts up for each job. */
  run: z.number(),
  level: levelSchema,
  trigger: triggerSchema,
  attempt: z.number(),
  started: z.number(),
  durationMs: z.number(),
  /**
   * `partial`: done, but not all of it. `interrupted`: the daemon stopped or died. `missed`: it could not start within
   * `max_start_delay`. `skipped`: the run before was still going.
   */
  outcome: z.enum(['running', 'ok', 'partial', 'failed', 'cancelled', 'interrupted', 'missed', 'skipped']),
  /** What a partial backup is short of: files that it could not read, or only shards that wait for their holders. */
  lacks: z.enum(['files', 'shards']).optional(),
  message: z.string(),
  snapshot: z.string().optional(),
  files: z.number().optional(),
  bytes: z.number().optional(),
  readFiles: z.number().optional(),
  sentBytes: z.number().optional(),
});
export type Run = z.infer<typeof runSchema>;

const dueSchema = z.object({ at: z.number(), level: levelSchema, trigger: triggerSchema, attempt: z.number() });
export type Due = z.infer<typeof dueSchema>;

const recordSchema = z.object({
  /** Oldest first. */
  runs: z.array(runSchema).default([]),
  /** The run by which the job's health is judged. Runs that were cancelled or skipped say nothing about it. */
  verdict: runSchema.optional(),
  /** Since when the job has been expected to run. */
  since: z.number().optional(),
  lastSuccess: z.number().optional(),
  lastFull: z.number().optional(),
  /** A full backup was due, and has not been made yet. */
  owesFull: z.boolean().optional(),
  /** The text of the job's schedules, and the time up to which their runs have been made due. */
  followed: z.object({ schedules: z.string(), until: z.number() }).optional(),
  /**
   * A run that is due, or will be as a retry, and has not finished. It is stored, so that a restart does not lose it.
   */
  due: dueSchema.optional(),
});
export type JobRecord = z.infer<typeof recordSchema>;

const RECORD = 'history.json';

export const isDone = ({ outcome }: Run): boolean => outcome === 'ok' || outcome === 'partial';

/** Adds a run with the next number, and forgets the oldest. */
export function addRun(record: JobRecord, run: Omit<Run, 'run'>): Run {
  const added = { ...run, run: (record.runs.at(-1)?.run ?? 0) + 1 };
  record.runs = [...record.runs, added].slice(-JOB_LIMITS.runs);
  return added;
}

/**
 * Records a run that is done. A backup that could not read all of its files does not count as a success. It still
 * counts as the last full one, or a single unreadable file would make every run a full one.
 */
export function noteDone(record: JobRecord, { started, level, lacks }: Pick<Run, 'started' | 'level' | 'lacks'>): void {
  if (lacks !== 'files') record.lastSuccess = started;
  if (level === 'full') {
    record.lastFull = started;
    record.owesFull = undefined;
  }
}

/** What each job has done, in a folder of its own. A history that cannot be read or written stops no backup. */
export class History {
  readonly changes = new Changes();
  readonly #records = new Map<string, Promise<State<JobRecord>>>();

  constructor(
    private readonly folder: string,
    private readonly env: Environment,
  ) {}

  of(job: string): Promise<State<JobRecord>> {
    const folder = this.#folderOf(job);
    if (!this.#records.has(folder)) this.#records.set(folder, this.#open(folder));
    return this.#records.get(folder)!;
  }

  /** Starts the log of a run that has been added. Lines are written at once, so that a crash loses none. */
  async openLog(job: string, run: number): Promise<(line: string) => void> {
    const folder = this.#folderOf(job);
    const { disk, clock } = this.env;
    for (const name of await disk.list(folder).catch(() => [])) {
      const other = Number(/^(\d+)\.log$/.exec(name)?.[1]);
      // Old logs go with their runs. A log with this number or a higher one is left from a history that was lost.
      if (other >= run || other <= run - JOB_LIMITS.runs) await disk.remove(join(folder, name)).catch(() => undefined);
    }
    return (line) => {
      try {
        const text = `${formatDate(clock.now())} ${printable(line.replaceAll('\t', '  '))}\n`;
        appendFileSync(join(folder, `${run}.log`), text, { mode: 0o600 });
      } catch {
        // A log that cannot be written must not stop the job. The history is in the same folder, and a failure to write
        // that is reported in the daemon's log.
      }
    };
  }

  async readLog(job: string, run: number): Promise<string[]> {
    const bytes = await this.env.disk.read(join(this.#folderOf(job), `${run}.log`));
    return bytes?.toString().split('\n').slice(0, -1) ?? [];
  }

  #folderOf(job: string): string {
    const name = plainName(job);
    // Other letters may be too long for a file name, or be changed by the file system.
    return join(this.folder, /^\w+$/.test(name) ? name : `-${createHash('sha256').update(name).digest('hex')}`);
  }

  async #open(folder: string): Promise<State<JobRecord>> {
    const { disk, log } = this.env;
    const path = join(folder, RECORD);
    let isNewer = false;
    const found = await readJson(disk, path, keepingUnknown(recordSchema)).catch((err: unknown) => {
      isNewer = err instanceof NewerFormat;
      log.warn({ err }, 'The history of a job starts afresh');
    });
    const record = found ?? { runs: [] };
    // Only one process has the node open at a time, so a run that is still recorded as running was cut short.
    for (const run of record.runs.filter(({ outcome }) => outcome === 'running')) {
      Object.assign(run, { outcome: 'interrupted', message: 'dibs was killed, or the machine went down.' });
      if (record.verdict?.outcome !== 'failed') record.verdict = run;
    }
    const state = stateIn(record, async (value) => {
      // A history that a newer version of dibs wrote is not overwritten.
      if (isNewer) return;
      try {
        for (const each of [this.folder, folder]) await disk.makeFolder(each);
        await writeJson(disk, path, value);
      } catch (err) {
        log.warn({ err }, 'The history of a job cannot be written');
      }
    });
    state.changes.listen(() => this.changes.notify());
    return state;
  }
}
