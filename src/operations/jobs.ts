import { z } from 'zod';
import { DibsError } from '../base/errors.js';
import { jobNamed } from '../config/job-settings.js';
import type { Level } from '../jobs/level.js';
import { allJobStatus, type JobStatus } from '../status/job-status.js';
import { type RunJson, runJson } from '../status/run-json.js';
import { jobWorkOf } from './job-work.js';
import { operation } from './operation.js';
import { flag } from './params.js';
import { currentJob, runByHand, submit } from './work/run-by-hand.js';

/** Each job, with its last run and its next. */
export const jobList = operation({
  callers: ['command'],
  params: {},
  async run({ node, daemon }): Promise<JobStatus[]> {
    await node.reloadConfig();
    return allJobStatus(node, daemon?.facts());
  },
});

/** Runs a job now, in its turn. */
export const jobRun = operation({
  callers: ['command', 'dashboard'],
  params: {
    name: z.string(),
    /** It is checked against the job, whose own levels the error then lists. */
    level: z
      .string()
      .transform((level) => level as Level)
      .optional(),
    /** Leave the run to the daemon, and return at once. */
    detach: flag,
  },
  async run(context, { name, level, detach }, call): Promise<RunJson | { job: string; outcome: 'queued' }> {
    const { node, daemon } = context;
    const job = await currentJob(context, name);
    if (!detach) {
      const asked = { level, work: jobWorkOf(node, call), onLine: (line: string) => call.notice(line) };
      return runJson(job.name, await runByHand(context, job, asked, call));
    }
    if (!daemon) throw new DibsError('--detach leaves the job to the daemon, which is not running. Run: dibs start');
    submit(context, job, { level, work: jobWorkOf(node) }).catch((err: unknown) =>
      node.env.log.error({ err }, 'A job failed'),
    );
    return { job: job.name, outcome: 'queued' };
  },
  ending({ outcome }) {
    if (outcome === 'ok' || outcome === 'queued') return 'done';
    return outcome === 'partial' ? 'partial' : 'failed';
  },
});

/** Ends a run, or calls off a retry. `run` is how the run ended, which may be well if it was nearly done. */
export const jobCancel = operation({
  callers: ['command', 'dashboard'],
  params: { name: z.string() },
  async run({ node }, { name }): Promise<{ job: string; run: RunJson | null }> {
    const { runner, history } = node.jobs;
    // A job that has left the config may still be running.
    const job = runner.entryOf(name)?.job.name ?? jobNamed(node.config.jobs, name).name;
    const run = await runner.cancel(job);
    const state = await history.of(job);
    if (!run && !state.value.due) throw new DibsError(`The job ${job} is not running, queued or waiting to retry.`);
    if (!runner.entryOf(job)) await state.update((record) => void delete record.due);
    return { job, run: run ? runJson(job, run) : null };
  },
});

/** The past runs of one job or of all, oldest first. */
export const jobHistory = operation({
  callers: ['command', 'dashboard'],
  params: { name: z.string().optional() },
  async run({ node }, { name }): Promise<RunJson[]> {
    const { jobs } = node.config;
    const runs: RunJson[] = [];
    for (const job of name === undefined ? jobs : [jobNamed(jobs, name)])
      runs.push(...(await node.jobs.history.of(job.name)).value.runs.map((run) => runJson(job.name, run)));
    return name === undefined ? runs.sort((a, b) => a.started.localeCompare(b.started)) : runs;
  },
});

/** The log of a run. By default that is the last one that was not skipped. */
export const jobLog = operation({
  callers: ['command', 'dashboard'],
  params: { name: z.string().optional(), run: z.int().optional() },
  async run(context, params, call): Promise<RunJson & { log: string[] }> {
    const runs = await jobHistory.run(context, params, call);
    const found = runs.findLast(({ run, outcome }) =>
      params.run === undefined ? outcome !== 'skipped' : run === params.run,
    );
    if (found) return { ...found, log: await context.node.jobs.history.readLog(found.job, found.run) };
    if (runs.length > 0) throw new DibsError(`Run ${params.run} is not in the history. See: dibs job history`);
    throw new DibsError(params.name === undefined ? 'No job has run yet.' : `The job ${params.name} has not run yet.`);
  },
});
