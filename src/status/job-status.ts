import { WATCHED } from '../backup/format/snapshot.js';
import { isoDate } from '../base/dates.js';
import type { Job } from '../jobs/job.js';
import type { Level, Task } from '../jobs/level.js';
import { nextScheduled } from '../jobs/scheduler.js';
import type { NodeWith } from '../node/parts.js';
import type { DaemonFacts } from './daemon-facts.js';
import { type RunJson, runJson } from './run-json.js';

export interface JobStatus {
  name: string;
  type: Job['type'];
  task: Task;
  level: Level | null;
  enabled: boolean;
  priority: number;
  schedules: string[];
  /** `retrying`: it failed, and `next` is its next attempt. */
  state: 'idle' | 'watching' | 'queued' | 'running' | 'retrying' | 'disabled' | 'paused';
  /** In the past if no daemon was there to start it. */
  next: string | null;
  /** The last that has ended, not counting those that were skipped. */
  lastRun: RunJson | null;
  lastSuccess: string | null;
}

async function jobStatus(
  node: NodeWith<'env' | 'jobs' | 'pause' | 'state'>,
  job: Job,
  daemon: DaemonFacts | undefined,
): Promise<JobStatus> {
  const { history, runner } = node.jobs;
  const record = (await history.of(job.name)).value;
  const { name, type, task, enabled, priority } = job;
  const paused = node.state.value.paused || !!node.pause.terms;
  const entry = runner.entryOf(name);
  const due = enabled && !entry ? record.due : undefined;
  const next = Math.min(due?.at ?? Infinity, nextScheduled(job, record, node.env.clock.now()) ?? Infinity);
  const lastRun = record.runs.findLast(({ outcome }) => outcome !== 'running' && outcome !== 'skipped');
  const stateOf = (): JobStatus['state'] => {
    if (entry) return entry.state;
    if (!enabled || paused) return enabled ? 'paused' : 'disabled';
    if (due?.trigger === 'retry') return 'retrying';
    if (name !== WATCHED || !daemon) return 'idle';
    return daemon.activity === 'backing up' ? 'running' : 'watching';
  };
  return {
    name,
    type,
    task,
    level: job.level ?? null,
    enabled,
    priority,
    schedules: job.schedules.map(({ text }) => text),
    state: stateOf(),
    next: next < Infinity && !paused ? isoDate(next) : null,
    lastRun: lastRun ? runJson(name, lastRun) : null,
    lastSuccess: record.lastSuccess === undefined ? null : isoDate(record.lastSuccess),
  };
}

export function allJobStatus(
  node: NodeWith<'config' | 'env' | 'jobs' | 'pause' | 'state'>,
  daemon: DaemonFacts | undefined,
): Promise<JobStatus[]> {
  return Promise.all(node.config.jobs.map((job) => jobStatus(node, job, daemon)));
}
