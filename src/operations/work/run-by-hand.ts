import { DibsError, UsageError } from '../../base/errors.js';
import { jobNamed } from '../../config/job-settings.js';
import type { Run } from '../../jobs/history.js';
import type { Job } from '../../jobs/job.js';
import { checkLevel } from '../../jobs/level.js';
import type { RunRequest } from '../../jobs/runner.js';
import type { Call, Context } from '../call.js';

type ManualRequest = Pick<RunRequest, 'level' | 'work' | 'onLine'>;

/** Queues a manual run, and resolves when it has ended. It throws synchronously if the run cannot be queued. */
export function submit({ node, daemon }: Context, job: Job, manual: ManualRequest): Promise<Run> {
  if (manual.level) checkLevel(job.task, manual.level);
  if (job.task === 'backup' || job.task === 'prune') node.pause.check();
  if (node.state.value.paused && job.before.length + job.after.length + job.afterFailure.length > 0)
    throw new DibsError(`The commands of ${job.name} came with the recovery. To see and allow them: dibs resume`);
  const request = { ...manual, at: node.env.clock.now(), trigger: 'manual', attempt: 1, mayRetry: !!daemon } as const;
  return node.jobs.runner.submit(job, request);
}

/** Waits for the run, which is cancelled if the caller goes away. */
export async function runByHand(context: Context, job: Job, manual: ManualRequest, call: Call): Promise<Run> {
  const { node } = context;
  const { runner } = node.jobs;
  call.signal.throwIfAborted();
  const ahead = runner.running;
  const ended = submit(context, job, manual);
  if (ahead) call.notice(`Waiting for the job ${ahead} to end.`);
  const cancel = (): void => {
    if (!node.closing.aborted) void runner.cancel(job.name);
  };
  call.signal.addEventListener('abort', cancel);
  const run = await ended.finally(() => call.signal.removeEventListener('abort', cancel));
  call.signal.throwIfAborted();
  return run;
}

/** Finds a job after reading the config again, since a daemon may not yet have noticed that it was just saved. */
export async function currentJob({ node }: Context, name: string): Promise<Job> {
  await node.reloadConfig();
  try {
    return jobNamed(node.config.jobs, name);
  } catch (error) {
    throw node.configProblem ? new UsageError(`The last good config has no job ${name}. ${node.configProblem}`) : error;
  }
}
