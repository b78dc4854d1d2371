import type { Selection } from '../../backup/selection.js';
import { WATCHED } from '../../backup/snapshot.js';
import { type Sources, tidyPaths } from '../../backup/sources.js';
import type { StreamSource } from '../../backup/stream-source.js';
import { SECOND } from '../../base/clock.js';
import { UsageError } from '../../base/errors.js';
import { type JsonPath, jsonPath, rawOf, segmentsOf } from '../../base/raw-path.js';
import { listed } from '../../base/text.js';
import { type Call, type Context, patienceOf } from '../call.js';
import { repairNode } from '../mend.js';
import type { DibsNode } from '../node.js';
import { assess, type Assessment, type Protection } from '../protection.js';
import { codedBytes, runBackup } from '../run-backup.js';
import { awaitedHolders, summaryOf } from '../status.js';
import { type ProblemJson, problemJson } from './json.js';

export interface BackupParams {
  /** Absolute. None means the watched folder. */
  paths?: string[];
  job?: string;
  /** Store what the caller sends, under this name. */
  stdin?: string;
  full?: boolean;
  dryRun?: boolean;
  wait?: boolean;
  allowEmpty?: boolean;
  selection?: Partial<Selection>;
}

export interface BackupJson {
  snapshot: string | null;
  unchanged: boolean;
  /** The shards that this backup made, across all holders. For a dry run, an estimate. */
  sentBytes: number;
  files: number;
  bytes: number;
  readFiles: number;
  readBytes: number;
  newBytes: number;
  excluded: number;
  problemCount: number;
  problems: ProblemJson[];
  protection: Protection;
  canLose: number;
  summary: string;
  /** Shards in the outbox. */
  waitingShards: number;
  pinned?: { snapshot: string; reason: string };
  /** For a dry run, the first of the files that would be read. */
  wouldRead?: (JsonPath & { size: number })[];
}

const LISTED_FILES = 10_000;

async function sourcesFor(
  node: DibsNode,
  { paths = [], job, stdin }: BackupParams,
  call: Call,
): Promise<Sources | StreamSource> {
  if (
    job !== undefined &&
    (job.trim().toLowerCase() !== WATCHED.toLowerCase() || paths.length > 0 || stdin !== undefined)
  ) {
    throw new UsageError(
      `There is no job ${job} to run with these arguments. The only job is ${WATCHED}, the watched folder, and it takes no paths.`,
    );
  }
  if (stdin !== undefined) {
    const segments = segmentsOf(rawOf(stdin));
    if (paths.length > 0) throw new UsageError('--stdin takes no paths. Back those up on their own.');
    if (segments.length === 0 || segments.some((name) => name === '..' || name.length > 255)) {
      throw new UsageError('--stdin needs a file name, such as dump.sql.');
    }
    return { segments, stream: call.input() };
  }
  const isWatched = paths.every((path) => path === node.paths.watched);
  return isWatched ? { watched: rawOf(node.paths.watched) } : { paths: await tidyPaths(paths.map(rawOf)) };
}

/** Waits for the holders that are offline too, and gives them the shards for which the outbox had no room. */
async function waitUntilStored(node: DibsNode, call: Call): Promise<Assessment> {
  const { grid, env } = node;
  const { signal } = call;
  for (let said = '', repairedAt = -1; ;) {
    const arrivals = grid.arrivals;
    await grid.settle(signal);
    const assessment = await assess(node);
    const awaited = awaitedHolders(node);
    if (assessment.protection === 'protected' || assessment.protection === 'lost' || grid.publisher.conflict)
      return assessment;
    if (repairedAt !== arrivals) {
      repairedAt = arrivals;
      await repairNode(node, { signal, now: false });
      continue;
    }
    if (awaited.length === 0) return assessment;
    if (said !== (said = listed(awaited)))
      call.notice(`Waiting for ${said}. Ctrl-C is safe: the shards stay in the outbox.`);
    await grid.stock.changes.until(() => grid.arrivals > arrivals, {
      signal,
      limit: { clock: env.clock, ms: 5 * SECOND },
    });
  }
}

export async function backup({ node }: Context, params: BackupParams, call: Call): Promise<BackupJson> {
  const { full, dryRun, wait, allowEmpty, selection } = params;
  const wouldRead: BackupJson['wouldRead'] = dryRun ? [] : undefined;
  let sentBytes = 0;
  const result = await runBackup(node, await sourcesFor(node, params, call), {
    ...patienceOf(call),
    full,
    dryRun,
    allowEmpty,
    selection,
    patient: wait,
    onShard: (bytes) => (sentBytes += bytes),
    onRead:
      wouldRead && ((path, { size }) => wouldRead.length < LISTED_FILES && wouldRead.push({ ...jsonPath(path), size })),
    onProgress: ({ readBytes, toReadBytes }) =>
      call.progress({ label: 'Reading', done: readBytes, total: toReadBytes || undefined }),
  });
  const { outbox, changes } = node.grid.stock;
  let mostQueued = 0;
  const stopReporting = changes.listen(() => {
    mostQueued = Math.max(mostQueued, outbox.usedBytes);
    if (mostQueued > 0) call.progress({ label: 'Sending', done: mostQueued - outbox.usedBytes, total: mostQueued });
  });
  let assessment: Assessment;
  try {
    if (!dryRun) await node.grid.settle(call.signal);
    assessment = await (wait && !dryRun ? waitUntilStored(node, call) : assess(node));
  } finally {
    stopReporting();
  }
  if (!dryRun) node.grid.checkMayWrite();
  const { snapshot, packedBytes, problems, ...counts } = result;
  return {
    ...counts,
    snapshot: snapshot?.id ?? null,
    sentBytes: dryRun ? codedBytes(node, packedBytes).total : sentBytes,
    problems: problems.map(problemJson),
    protection: assessment.protection,
    canLose: assessment.canLose,
    summary: summaryOf(node, assessment),
    waitingShards: outbox.count,
    wouldRead,
  };
}
