import { WATCHED } from '../backup/format/snapshot.js';
import { Interrupted, messageOf } from '../base/errors.js';
import { addRun, History, noteDone, type Run } from '../jobs/history.js';
import type { Job } from '../jobs/job.js';
import type { Result } from '../jobs/run-job.js';
import { Runner } from '../jobs/runner.js';
import type { DibsNode } from './node.js';

export interface NodeJobs {
  history: History;
  runner: Runner;
}

const ofNodes = new WeakMap<DibsNode, NodeJobs>();

/** The same for the daemon and for every command that it serves, so that no job runs twice at once. */
export function jobsOf(node: DibsNode): NodeJobs {
  if (!ofNodes.has(node)) {
    const { env, paths, closing } = node;
    const history = new History(paths.jobs, env);
    const surroundings = { node: node.state.value.name, dibsDir: paths.top, clock: env.clock, closing };
    const runner = new Runner({ ...surroundings, history, log: env.log, jobs: () => node.config.jobs });
    ofNodes.set(node, { history, runner });
  }
  return ofNodes.get(node)!;
}

export const watchedJobOf = (node: DibsNode): Job => node.config.jobs[0]!;

/**
 * Keeps a backup of the watched folder that did not go through the queue in the history of its job.
 * @param resultOf A scan that found nothing new is `quiet`: it counts, but gets no entry.
 */
export async function recordWatched<T>(
  node: DibsNode,
  { trigger, level }: Pick<Run, 'trigger' | 'level'>,
  backUp: () => Promise<T>,
  resultOf: (value: T) => Result & { quiet?: boolean },
): Promise<T> {
  const { clock } = node.env;
  const [started, startedAt] = [clock.now(), clock.elapsed()];
  const record = async ({ quiet, ...result }: Result & { quiet?: boolean }): Promise<void> =>
    (await jobsOf(node).history.of(WATCHED)).update((draft) => {
      const durationMs = Math.round(clock.elapsed() - startedAt);
      if (!quiet) addRun(draft, { ...result, trigger, level, attempt: 1, started, durationMs });
      if (result.outcome !== 'failed') noteDone(draft, { ...result, started, level });
      // Without a schedule or commands, the job is no more than this.
      const { schedules, before, after } = watchedJobOf(node);
      if (schedules.length + before.length + after.length === 0) delete draft.verdict;
    });
  try {
    const value = await backUp();
    await record(resultOf(value));
    return value;
  } catch (error) {
    if (!(error instanceof Interrupted)) await record({ outcome: 'failed', message: messageOf(error) });
    throw error;
  }
}
