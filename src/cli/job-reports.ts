import { formatDate } from '../base/dates.js';
import { formatDuration, formatSize } from '../base/units.js';
import type { JobStatus } from '../status/job-status.js';
import type { RunJson } from '../status/run-json.js';
import type { Terminal } from './terminal.js';

const minuteOf = (time: string): string => formatDate(time).slice(0, 16);

export function printJobs(terminal: Terminal, jobs: JobStatus[]): void {
  terminal.table([
    ['JOB', 'TYPE', 'STATE', 'LAST RUN', 'OUTCOME', 'NEXT'],
    ...jobs.map(({ name, type, task, state, lastRun, next }) => [
      name,
      type === 'admin' && task !== 'none' ? task : type,
      state,
      lastRun ? minuteOf(lastRun.started) : 'never',
      lastRun?.outcome ?? '-',
      next ? minuteOf(next) : '-',
    ]),
  ]);
}

export function printRuns(terminal: Terminal, runs: RunJson[]): void {
  const size = (bytes: number | undefined): string => (bytes === undefined ? '-' : formatSize(bytes));
  terminal.table([
    ['JOB', 'RUN', 'STARTED', 'BY', 'LEVEL', 'FILES', 'BYTES', 'SENT', 'TOOK', 'OUTCOME'],
    ...runs.map((run) => [
      run.job,
      String(run.run),
      formatDate(run.started),
      run.trigger,
      run.level ?? '-',
      String(run.files ?? '-'),
      size(run.bytes),
      size(run.sentBytes),
      run.outcome === 'running' ? '-' : formatDuration(run.durationMs),
      run.outcome,
    ]),
  ]);
}
