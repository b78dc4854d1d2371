import { type Clock, SECOND } from '../base/clock.js';
import { DibsError, messageOf, Paused } from '../base/errors.js';
import { formatDuration } from '../base/units.js';
import { withController } from '../base/waiting.js';
import type { Command, Facts } from './command.js';
import type { Run } from './history.js';
import type { Job } from './job.js';
import type { Level } from './level.js';
import { JOB_LIMITS } from './limits.js';
import { CommandFailed, runCommand } from './run-command.js';
import { outputOf } from './stream-command.js';
import { pipeWarningsOf } from './warnings.js';

/** How long the `after` and `after_failure` commands may take once the daemon is stopping. */
const STOP_GRACE_MS = 20 * SECOND;

export type Result = Pick<
  Run,
  'outcome' | 'lacks' | 'message' | 'snapshot' | 'files' | 'bytes' | 'readFiles' | 'sentBytes'
>;

/** A job's own work, between its commands. `note` adds a line to its log. */
export type Work = (
  job: Job,
  run: {
    level: Level | undefined;
    signal: AbortSignal;
    note: (line: string) => void;
    /** Runs one of the job's streams, with what it says on stderr going to the log. */
    openStream: (stream: Job['streams'][number], signal: AbortSignal) => AsyncIterable<Uint8Array>;
  },
) => Promise<Result>;

/** The user stopped one run. */
export class Cancelled extends DibsError {}

export interface RunEnvironment {
  node: string;
  dibsDir: string;
  clock: Clock;
  /** Aborts when the node closes. */
  closing: AbortSignal;
}

export interface ActiveRun {
  job: Job;
  run: Run;
  work: Work;
  note: (line: string) => void;
  /** Ends the work, but not the commands that follow it: they may have to undo what `before` did. */
  cancelled: AbortSignal;
  /** Ends the commands that follow the work too. */
  abandoned: AbortSignal;
}

/** What the log adds to each line: the date, a space and a line feed. */
const LINE_OVERHEAD_BYTES = 21;

/** Passes on the output of commands up to the limit, and after that only the end, where the reason for a failure is. */
function boundedOutput(note: (line: string) => void): { add(line: string): void; flush(): void } {
  let bytes = 0;
  let dropped = 0;
  const tail: string[] = [];
  return {
    add(line) {
      bytes += Buffer.byteLength(line) + LINE_OVERHEAD_BYTES;
      if (bytes <= JOB_LIMITS.logBytesOfRun) return note(line);
      tail.push(line);
      if (tail.length > JOB_LIMITS.lastLinesOfCommand) {
        tail.shift();
        dropped++;
      }
    },
    flush() {
      if (dropped > 0) note(`(${dropped} lines are left out.)`);
      dropped = 0;
      tail.splice(0).forEach((line) => note(line));
    },
  };
}

function resultOf(error: unknown, closing: AbortSignal): Result {
  const isInterrupted = closing.aborted || error instanceof Paused;
  const outcome = error instanceof Cancelled ? 'cancelled' : isInterrupted ? 'interrupted' : 'failed';
  return { outcome, message: messageOf(error) };
}

/** One run: `before`, the work, and then `after` if all went well or else `after_failure`. It never throws. */
export async function runJob(running: ActiveRun, { node, dibsDir, clock, closing }: RunEnvironment): Promise<Result> {
  const { job, run, note } = running;
  const output = boundedOutput(note);
  const known: Facts = { node, job: job.name, type: job.type, level: run.level, run: run.run, attempt: run.attempt };
  const runAll = async (key: string, commands: Command[], facts: Facts, signal: AbortSignal): Promise<string[]> => {
    const failures: string[] = [];
    for (const [index, command] of commands.entries()) {
      const place = commands.length > 1 ? ` ${index + 1}` : '';
      const onLine = (line: string): void => output.add(`${key}${place}: ${line}`);
      try {
        await runCommand(command, { facts, dibsDir, timeoutMs: job.hookTimeoutMs, clock, signal, onLine });
      } catch (error) {
        if (!(error instanceof CommandFailed)) throw error;
        failures.push(`The "${key}" command${place} ${error.message}.`);
        // A failed `before` command ends the run. The commands that follow the work all run, even if one fails, because
        // each may have something to undo.
        if (key === 'before') break;
      } finally {
        output.flush();
      }
    }
    return failures;
  };

  const openStream: Parameters<Work>[1]['openStream'] = async function* ({ name, command }, signal) {
    const onLine = (line: string): void => output.add(`${name}: ${line}`);
    try {
      yield* outputOf(command, { facts: known, dibsDir, timeoutMs: job.hookTimeoutMs, clock, signal, onLine });
    } finally {
      output.flush();
    }
  };

  const result = await withController([running.cancelled, closing], async (controller) => {
    const { signal } = controller;
    const { maxRunMs } = job;
    const overrun = (): void =>
      controller.abort(new DibsError(`It was ended after its max_run_time of ${formatDuration(maxRunMs!)}.`));
    const cancelTimer = maxRunMs === undefined ? undefined : clock.after(maxRunMs, overrun);
    try {
      for (const warning of pipeWarningsOf(job)) note(`Warning: ${warning}`);
      const [failure] = await runAll('before', job.before, known, signal);
      if (failure) throw new DibsError(`${failure} So the job was cancelled.`);
      signal.throwIfAborted();
      return await running.work(job, { level: run.level, signal, note, openStream });
    } catch (error) {
      throw signal.aborted ? signal.reason : error;
    } finally {
      cancelTimer?.();
    }
  }).catch((error: unknown) => resultOf(error, closing));

  const { outcome, message, snapshot, files, bytes } = result;
  const facts = { ...known, outcome, snapshot, files, bytes, error: outcome === 'ok' ? '' : message };
  const failures = await withController([running.abandoned], async (controller) => {
    let cancelTimer: (() => void) | undefined;
    const startGrace = (): void => {
      cancelTimer = clock.after(STOP_GRACE_MS, () => controller.abort(closing.reason));
    };
    if (closing.aborted) startGrace();
    else closing.addEventListener('abort', startGrace, { signal: controller.signal });
    const [key, commands] = outcome === 'ok' ? ['after', job.after] : ['after_failure', job.afterFailure];
    return runAll(key, commands, facts, controller.signal).finally(() => cancelTimer?.());
  }).catch((error: unknown) => [`The commands that follow the run did not finish. ${messageOf(error)}`]);
  if (failures.length === 0) return result;
  return {
    ...result,
    lacks: result.lacks === 'files' ? 'files' : undefined,
    outcome: outcome === 'ok' ? 'partial' : outcome,
    message: [message, ...failures].join(' '),
  };
}
