import { DibsError, messageOf, UsageError } from '../base/errors.js';
import { jobNamed } from '../config/job-settings.js';
import type { Channel } from '../jobs/alert.js';
import { alertOf, deliver } from '../jobs/alerter.js';
import type { Run } from '../jobs/history.js';
import type { Job } from '../jobs/job.js';
import { checkLevel, type Level } from '../jobs/level.js';
import type { Request } from '../jobs/runner.js';
import { channelsOf } from '../node/alert-channels.js';
import { unreviewedCommands } from '../node/unreviewed-commands.js';
import { allJobStatus, type JobStatus } from '../status/job-status.js';
import { type RunJson, runJson } from '../status/run-json.js';
import type { Call, Context } from './call.js';
import { workOf } from './job-work.js';

type Asked = Pick<Request, 'level' | 'work' | 'onLine'>;

/** Throws at once if the run cannot be queued. */
function submit({ node, daemon }: Context, job: Job, asked: Asked): Promise<Run> {
  if (asked.level) checkLevel(job.task, asked.level);
  if (node.state.value.paused && job.before.length + job.after.length + job.afterFailure.length > 0)
    throw new DibsError(`The commands of ${job.name} came with the recovery. To see and allow them: dibs resume`);
  const request = { ...asked, at: node.env.clock.now(), trigger: 'manual', attempt: 1, mayRetry: !!daemon } as const;
  return node.jobs.runner.submit(job, request);
}

/** Waits for the run, which is cancelled if the caller goes away. */
export async function runByHand(context: Context, job: Job, asked: Asked, call: Call): Promise<Run> {
  const { node } = context;
  const { runner } = node.jobs;
  call.signal.throwIfAborted();
  const ahead = runner.running;
  const ended = submit(context, job, asked);
  if (ahead) call.notice(`Waiting for the job ${ahead} to end.`);
  const cancel = (): void => void (node.closing.aborted || runner.cancel(job.name));
  call.signal.addEventListener('abort', cancel);
  const run = await ended.finally(() => call.signal.removeEventListener('abort', cancel));
  call.signal.throwIfAborted();
  return run;
}

/** A daemon may not have noticed yet that the config was saved a moment ago. */
export async function currentJob({ node }: Context, name: string): Promise<Job> {
  await node.reloadConfig();
  try {
    return jobNamed(node.config.jobs, name);
  } catch (error) {
    throw node.configProblem ? new UsageError(`The last good config has no job ${name}. ${node.configProblem}`) : error;
  }
}

async function jobList({ node, daemon }: Context): Promise<JobStatus[]> {
  await node.reloadConfig();
  return allJobStatus(node, daemon?.facts());
}

/** @param params `detach` leaves the run to the daemon, and gives no run. */
async function jobRun(
  context: Context,
  { name, level, detach }: { name: string; level?: Level; detach?: boolean },
  call: Call,
): Promise<RunJson | { job: string; outcome: 'queued' }> {
  const { node, daemon } = context;
  const job = await currentJob(context, name);
  if (!detach) {
    const asked = { level, work: workOf(node, call), onLine: (line: string) => call.notice(line) };
    return runJson(job.name, await runByHand(context, job, asked, call));
  }
  if (!daemon) throw new DibsError('--detach leaves the job to the daemon, which is not running. Run: dibs start');
  submit(context, job, { level, work: workOf(node) }).catch((err: unknown) =>
    node.env.log.error({ err }, 'A job failed'),
  );
  return { job: job.name, outcome: 'queued' };
}

/** Also calls off a retry. `run` is how the run ended, which may be well if it was nearly done. */
async function jobCancel({ node }: Context, { name }: { name: string }): Promise<{ job: string; run: RunJson | null }> {
  const { runner, history } = node.jobs;
  // A job that has left the config may still be running.
  const job = runner.placeOf(name)?.job.name ?? jobNamed(node.config.jobs, name).name;
  const run = await runner.cancel(job);
  const state = await history.of(job);
  if (!run && !state.value.due) throw new DibsError(`The job ${job} is not running, queued or waiting to retry.`);
  if (!runner.placeOf(job)) await state.update((record) => void delete record.due);
  return { job, run: run ? runJson(job, run) : null };
}

/** Oldest first. */
async function jobHistory({ node }: Context, { name }: { name?: string }): Promise<RunJson[]> {
  const { jobs } = node.config;
  const runs: RunJson[] = [];
  for (const job of name === undefined ? jobs : [jobNamed(jobs, name)])
    runs.push(...(await node.jobs.history.of(job.name)).value.runs.map((run) => runJson(job.name, run)));
  return name === undefined ? runs.sort((a, b) => a.started.localeCompare(b.started)) : runs;
}

async function jobLog(context: Context, params: { name?: string; run?: number }): Promise<RunJson & { log: string[] }> {
  const runs = await jobHistory(context, params);
  const found = runs.findLast(({ run, outcome }) =>
    params.run === undefined ? outcome !== 'skipped' : run === params.run,
  );
  if (found) return { ...found, log: await context.node.jobs.history.readLog(found.job, found.run) };
  if (runs.length > 0) throw new DibsError(`Run ${params.run} is not in the history. See: dibs job history`);
  throw new DibsError(params.name === undefined ? 'No job has run yet.' : `The job ${params.name} has not run yet.`);
}

/** Sends to every channel, whatever its severity. */
async function notifyTest(
  { node }: Context,
  _: object,
  call: Call,
): Promise<{ channel: Channel['name']; ok: boolean; error?: string }[]> {
  await node.reloadConfig();
  if (node.configProblem) throw new UsageError(node.configProblem);
  const channels = channelsOf(node);
  if (channels.length === 0)
    throw new UsageError('Alerts have nowhere to go.\nSet notify.email.to, notify.webhook.url or notify.command.run.');
  const test = { alert: 'test', severity: 'info', state: 'test', subject: 'This is a test' } as const;
  const message = 'Alerts of this node arrive this way. This one says nothing about the backup.';
  const alert = alertOf({ ...test, node: node.state.value.name, message }, node.env.clock.now());
  const results = await Promise.all(
    channels.map((channel) =>
      deliver(channel, alert, node.env, call.signal).then(
        () => ({ channel: channel.name, ok: true }),
        (error: unknown) => ({ channel: channel.name, ok: false, error: messageOf(error) }),
      ),
    ),
  );
  call.signal.throwIfAborted();
  return results;
}

async function commandsToReview({ node }: Context): Promise<string[]> {
  await node.reloadConfig();
  return unreviewedCommands(node);
}

export const JOB_CALLS = { jobList, jobRun, jobCancel, jobHistory, jobLog, notifyTest, commandsToReview };
