import { WATCHED } from '../../backup/format/snapshot.js';
import { Interrupted, messageOf, Paused } from '../../base/errors.js';
import { watchedJobOf } from '../../config/config.js';
import { addRun, noteDone, type Run } from '../../jobs/history.js';
import type { Result } from '../../jobs/run-job.js';
import type { NodeWith } from '../../node/parts.js';

/**
 * Keeps a backup of the watched folder that did not go through the queue in the history of its job.
 * @param resultOf A scan that found nothing new is `quiet`: it counts, but gets no entry.
 */
export async function recordWatched<T>(
  node: NodeWith<'config' | 'env' | 'jobs'>,
  { trigger, level }: Pick<Run, 'trigger' | 'level'>,
  backUp: () => Promise<T>,
  resultOf: (value: T) => Result & { quiet?: boolean },
): Promise<T> {
  const { clock } = node.env;
  const started = clock.now();
  const startedAt = clock.elapsed();
  const record = async ({ quiet, ...result }: Result & { quiet?: boolean }): Promise<void> =>
    (await node.jobs.history.of(WATCHED)).update((draft) => {
      const durationMs = Math.round(clock.elapsed() - startedAt);
      if (!quiet) addRun(draft, { ...result, trigger, level, attempt: 1, started, durationMs });
      if (result.outcome !== 'failed') noteDone(draft, { ...result, started, level });
      // Without a schedule or commands, the job does nothing but this backup. So this one supersedes the run by which
      // its health was judged.
      const { schedules, before, after } = watchedJobOf(node.config);
      if (schedules.length + before.length + after.length === 0) delete draft.verdict;
    });
  try {
    const value = await backUp();
    await record(resultOf(value));
    return value;
  } catch (error) {
    if (!(error instanceof Interrupted || error instanceof Paused))
      await record({ outcome: 'failed', message: messageOf(error) });
    throw error;
  }
}
