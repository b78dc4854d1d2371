import type { BackupResult } from '../../backup/scan/backup.js';
import { type JsonPath, textOf } from '../../base/raw-path.js';
import { plural } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import type { Result } from '../../jobs/run-job.js';
import type { Protection } from '../../status/protection.js';
import { type Ending, ENDINGS, worstOf } from '../ending.js';
import type { ProblemJson } from '../json.js';

/** How the reading of the files went, whatever has become of the shards. */
function endingOfScan({
  problemCount,
  files,
  excluded,
  failedStreams = 0,
}: Pick<SentBackup, 'problemCount' | 'files' | 'excluded' | 'failedStreams'>): Ending {
  if (failedStreams > 0) return 'damaged';
  return problemCount > 0 || (files === 0 && excluded > 0) ? 'partial' : 'done';
}

function endingOfSending({ protection, wouldRead }: SentBackup): Ending {
  const isDryRun = wouldRead !== undefined;
  if (isDryRun || protection === 'protected') return 'done';
  return protection === 'degraded' ? 'degraded' : 'partial';
}

export const endingOfBackup = (sent: SentBackup): Ending => worstOf(endingOfScan(sent), endingOfSending(sent));

/** The entry for a job's history that says how the scan went. The watcher uses it, as it does not wait for holders. */
export function resultOfScan(backup: BackupResult, sentBytes: number): Result {
  const { snapshot, unchanged, files, bytes, readFiles, excluded, problemCount, problems } = backup;
  const [first] = problems;
  const doubt = first
    ? `It had trouble with ${plural(problemCount, 'path')}, such as ${textOf(first.path)}: ${first.reason}.`
    : files === 0 && excluded > 0 && 'Its patterns leave out every file.';
  const done = `${unchanged ? 'Nothing has changed since snapshot' : 'Snapshot'} ${snapshot?.id.slice(0, 8)}`;
  const message = `${done}: ${plural(files, 'file')}, ${formatSize(bytes)}.${doubt ? ` ${doubt}` : ''}`;
  const isOnlyTorn =
    problemCount > 0 && problems.filter(({ outcome }) => outcome === 'unsettled').length === problemCount;
  return {
    outcome: ENDINGS[endingOfScan(backup)].run,
    lacks: doubt && !isOnlyTorn ? 'files' : undefined,
    message,
    snapshot: snapshot?.id,
    files,
    bytes,
    readFiles,
    sentBytes,
  };
}

/** The result of `backup`, as `--json` prints it. */
export interface SentBackup {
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
  /** Those of the problems that are a job's streams. A daemon of release 0.1.0 gives neither this nor `notices`. */
  failedStreams?: number;
  /** What was done as documented, and may not be what was meant. */
  notices?: string[];
  protection: Protection;
  canLose: number;
  summary: string;
  /** Shards in the outbox. */
  waitingShards: number;
  pinned?: { snapshot: string; reason: string };
  /** For a dry run, the first of the files that would be read. */
  wouldRead?: (JsonPath & { size: number })[];
}

/** The entry for a job's history, for a backup that has waited until the holders that are online have its shards. */
export function resultOfBackup(backup: BackupResult, sent: SentBackup): Result {
  const scan = resultOfScan(backup, sent.sentBytes);
  if (sent.protection === 'protected') return scan;
  return {
    ...scan,
    outcome: ENDINGS[endingOfBackup(sent)].run,
    lacks: scan.outcome === 'ok' && sent.protection === 'pending' ? 'shards' : scan.lacks,
    message: `${scan.message} ${sent.summary}`,
  };
}
