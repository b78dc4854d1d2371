import { setOf } from '../../backup/scan/backup.js';
import type { Sources } from '../../backup/scan/sources.js';
import type { StreamSource } from '../../backup/scan/stream-source.js';
import { SECOND } from '../../base/clock.js';
import { jsonPath } from '../../base/raw-path.js';
import { listed } from '../../base/text.js';
import type { Result } from '../../jobs/run-job.js';
import type { NodeWith } from '../../node/parts.js';
import { assess, type Assessment } from '../../status/protection.js';
import { awaitedHolders, summaryOf } from '../../status/summary.js';
import { type Call, holderWaitOf } from '../call.js';
import { problemJson } from '../json.js';
import { resultOfBackup, type SentBackup } from './backup-ending.js';
import { type RepairingNode, repairNode } from './repair-node.js';
import { type BackupNode, runBackup, type RunOptions } from './run-backup.js';
import { flushReporting } from './settle.js';

/** What a backup uses of the node, when it also waits for the holders and says how things stand. */
export type SendingNode = BackupNode & NodeWith<'damage' | 'directory' | 'finders' | 'held' | 'kitRoutes'>;

/** The options of a backup that a job's settings can give. */
export type JobOptions = Pick<RunOptions, 'selection' | 'allowEmpty' | 'unreached' | 'compression' | 'bandwidth'>;

export type SendOptions = JobOptions & { full?: boolean; dryRun?: boolean; wait?: boolean };

const LISTED_FILES = 10_000;

/**
 * For `backup --wait`: waits for the holders that are offline too. It returns once the backup is protected, or once
 * waiting cannot help: data is lost, another copy of the node is in charge, or no holder is awaited.
 */
async function waitUntilStored(
  node: RepairingNode & NodeWith<'damage' | 'env' | 'repository'>,
  call: Call,
): Promise<Assessment> {
  const { grid, env } = node;
  const { signal } = call;
  let announced = '';
  let repairedAt = -1;
  for (;;) {
    const arrivals = grid.arrivals;
    await flushReporting(node, call);
    const assessment = await assess(node);
    const awaited = awaitedHolders(node);
    if (assessment.protection === 'protected' || assessment.protection === 'lost' || grid.conflict) return assessment;
    // Shards for which the outbox had no room are not queued anywhere, and only a repair makes them again. One round
    // runs at the start, and one after each arrival of a holder.
    if (repairedAt !== arrivals) {
      repairedAt = arrivals;
      await repairNode(node, { signal, onDemand: false });
      continue;
    }
    if (awaited.length === 0) return assessment;
    const names = listed(awaited);
    if (names !== announced) call.notice(`Waiting for ${names}. Ctrl-C is safe: the shards stay in the outbox.`);
    announced = names;
    await grid.changes.until(() => grid.arrivals > arrivals, {
      signal,
      limit: { clock: env.clock, ms: 5 * SECOND },
    });
  }
}

/**
 * Runs a backup, and returns when every reachable holder has its shards. The result comes in two forms: `json` for the
 * caller, and `jobResult` for the history of a job.
 */
export async function sendBackup(
  node: SendingNode,
  sources: Sources | StreamSource,
  { wait, ...options }: SendOptions,
  call: Call,
): Promise<{ json: SentBackup; jobResult: Result }> {
  const { dryRun } = options;
  const wouldRead: SentBackup['wouldRead'] = dryRun ? [] : undefined;
  let sentBytes = 0;
  const result = await runBackup(node, sources, {
    ...holderWaitOf(call),
    ...options,
    waitForRoom: wait,
    onShard: (bytes) => (sentBytes += bytes),
    onRead:
      wouldRead &&
      ((path, { size }) => {
        if (wouldRead.length < LISTED_FILES) wouldRead.push({ ...jsonPath(path), size });
      }),
    onProgress: (progress) => call.progress(progress),
    onWaitingForTurn: (message) => call.notice(message),
  });
  const { view } = node.grid;
  // An earlier backup of the same sources may still be sending too, and this snapshot needs its shards.
  for (const running of dryRun ? [] : node.backups.of(setOf(sources)).filter(({ isCommitted }) => isCommitted)) {
    const stopReporting = running.changes.listen(() => call.progress(running.shown));
    await node.backups.changes
      .until(() => !node.backups.all.includes(running), { signal: call.signal })
      .finally(stopReporting);
  }
  if (!dryRun) await flushReporting(node, call);
  const assessment = await (wait && !dryRun ? waitUntilStored(node, call) : assess(node));
  if (!dryRun) node.grid.checkMayWrite();
  const { snapshot, packedBytes, problems, notices } = result;
  const { unchanged, files, bytes, readFiles, readBytes, newBytes, excluded, problemCount, failedStreams, pinned } =
    result;
  const json = {
    ...{ unchanged, files, bytes, readFiles, readBytes, newBytes, excluded, problemCount, failedStreams, pinned },
    notices: notices.map(({ message }) => message),
    snapshot: snapshot?.id ?? null,
    sentBytes: dryRun ? view.codedBytes(packedBytes).total : sentBytes,
    problems: problems.map(problemJson),
    protection: assessment.protection,
    canLose: assessment.canLose,
    summary: summaryOf(node, assessment),
    waitingShards: view.outbox.shards,
    wouldRead,
  };
  return { json, jobResult: resultOfBackup(result, json) };
}
