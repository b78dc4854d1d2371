import { PATHS_JOB, sourceSetOf, sourcesOf, WATCHED } from '../backup/format/snapshot.js';
import type { Draft } from '../backup/repository/drafts.js';
import { unfinishedBackups } from '../backup/repository/unfinished.js';
import { makeLateCheckpoint } from '../backup/scan/late-checkpoint.js';
import { HOUR, MINUTE } from '../base/clock.js';
import { TaskGroup } from '../base/concurrency.js';
import { Paused } from '../base/errors.js';
import { watchedJobOf } from '../config/config.js';
import { noteDone } from '../jobs/history.js';
import { plainName } from '../jobs/job.js';
import type { Work } from '../jobs/run-job.js';
import type { NodeWith } from '../node/parts.js';
import { resultOfScan } from '../operations/work/backup-ending.js';
import { backupPlanOf } from '../operations/work/job-backup.js';
import { type BackupNode, runBackup } from '../operations/work/run-backup.js';
import type { Ticker } from './ticker.js';

type TakingNode = BackupNode & NodeWith<'config' | 'jobs' | 'noteFailure'>;

const FIRST_RETRY_MS = MINUTE;
const LONGEST_RETRY_MS = HOUR;

/** Runs the backup of a draft again, unless the watcher or the scheduler is going to. */
async function takeUp(node: TakingNode, draft: Draft, work: Work): Promise<void> {
  const { closing: signal, jobs, env } = node;
  const full = draft.fullThrough !== undefined;
  const request = { signal, full, selection: draft.selection, allowEmpty: draft.allowEmpty };
  if (draft.job === PATHS_JOB) {
    const started = env.clock.now();
    const result = await runBackup(node, { paths: sourcesOf(draft) }, request);
    return (await jobs.history.of(PATHS_JOB)).update((record) =>
      noteDone(record, { ...resultOfScan(result, 0), started }),
    );
  }
  if (draft.job === WATCHED) {
    const job = watchedJobOf(node.config);
    if (!job.enabled) await runBackup(node, (await backupPlanOf(node, job)).sources, request);
    return;
  }
  const job = node.config.jobs.find(({ name, task }) => task === 'backup' && plainName(name) === plainName(draft.job));
  // Nothing is going to finish the backup of a job that is gone, so its time starts to run out.
  if (!job) return node.repository.catalog.drafts.save({ ...draft, state: 'failed', time: env.clock.now() });
  const isDue = job.enabled && (await jobs.history.of(job.name)).value.due;
  if (isDue || jobs.runner.entryOf(job.name)) return;
  const level = full ? 'full' : undefined;
  await jobs.runner.submit(job, { at: env.clock.now(), trigger: 'manual', attempt: 1, mayRetry: true, level, work });
}

/**
 * Takes up the backups that were interrupted, by a stop, a pause, a crash or a lack of holders. One that is interrupted
 * again is tried when a holder arrives, and otherwise after a growing pause. It runs until the node closes.
 */
export async function takeUpBackups(node: TakingNode, ticker: Ticker, work: Work): Promise<void> {
  const { grid, backups, env, closing } = node;
  const tries = new Map<string, { retryAt: number; pauseMs: number; arrivals: number }>();
  const tasks = new TaskGroup();
  /** The times of the drafts that have had their late checkpoint. */
  const checkpointed = new Set<number>();
  const checkpointLate = ({ job, sources, paths, time }: Draft): Promise<void> => {
    const set = { job, sources, paths };
    checkpointed.add(time);
    return backups
      .inTurn(set, closing, () => makeLateCheckpoint(node.repository, set, closing))
      .then(() => grid.maintenance.noteShortfall())
      .catch((err: unknown) => void (closing.aborted || env.log.warn({ err }, 'No late checkpoint was made')));
  };
  const attempt = async (draft: Draft, key: string): Promise<void> => {
    const pauseMs = Math.min(LONGEST_RETRY_MS, 2 * (tries.get(key)?.pauseMs ?? FIRST_RETRY_MS / 2));
    tries.set(key, { retryAt: Infinity, pauseMs, arrivals: Infinity });
    await takeUp(node, draft, work).catch(async (err: unknown) => {
      if (!closing.aborted && !(err instanceof Paused)) env.log.warn({ err }, 'An interrupted backup did not finish');
      await node.noteFailure(err);
    });
    if (node.pause.terms) tries.delete(key);
    else tries.set(key, { retryAt: env.clock.elapsed() + pauseMs, pauseMs, arrivals: grid.arrivals });
  };
  try {
    for (;;) {
      await ticker.next();
      const drafts = unfinishedBackups(node.repository.catalog).flatMap(({ draft }) => draft ?? []);
      for (const key of tries.keys()) if (!drafts.some((draft) => sourceSetOf(draft) === key)) tries.delete(key);
      if (node.state.value.paused || node.pause.terms || !grid.mayWrite || !grid.view.hasStayingHolder) continue;
      for (const draft of drafts.filter(({ state }) => state === 'running' || state === 'interrupted')) {
        const key = sourceSetOf(draft);
        const last = tries.get(key);
        const isDue = !last || last.retryAt <= env.clock.elapsed() || last.arrivals < grid.arrivals;
        if (isDue && !backups.isTaken(draft)) tasks.add(attempt(draft, key));
      }
      // The others stay stopped, but what they left in the outbox should count once the holders have it.
      for (const draft of drafts.filter(({ state }) => state === 'cancelled' || state === 'failed'))
        if (grid.view.outbox.shards === 0 && !checkpointed.has(draft.time) && !backups.isTaken(draft))
          tasks.add(checkpointLate(draft));
    }
  } finally {
    await tasks.settled();
  }
}
