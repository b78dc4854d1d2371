import { type Checkpoint, type SourceSet, sourcesOf, WATCHED } from '../backup/format/snapshot.js';
import { expiryOf } from '../backup/maintain/unfinished-packs.js';
import { type Unfinished, unfinishedBackupOf, unfinishedBackups } from '../backup/repository/unfinished.js';
import { MINUTE } from '../base/clock.js';
import { formatDate, isoDate } from '../base/dates.js';
import { describeProgress, type Progress } from '../base/progress.js';
import { textOf } from '../base/raw-path.js';
import { plural, shellWord } from '../base/text.js';
import { formatSize } from '../base/units.js';
import type { NodeWith } from '../node/parts.js';
import { labelOf, type RunningBackup } from '../node/running-backups.js';
import type { Attention } from './daemon-facts.js';
import { afterLossOfMachine, type KitWaysNode } from './kit-ways.js';
import type { Reason } from './verdict.js';

export type UnderWayNode = KitWaysNode & NodeWith<'backups' | 'env' | 'pause' | 'repository'>;

/** A backup that has made no progress for this long needs the user. */
const STALLED_MS = MINUTE;

/** A backup that is running, or has begun and is not finished. */
export interface BackupStatus {
  /** That of its checkpoints. Null until it has stored something. */
  id: string | null;
  job: string;
  sources: string[];
  /** Such as "the watched folder". */
  label: string;
  /**
   * `sending`: its snapshot is made, and slow holders are still getting their shards. The daemon takes up one that is
   * `interrupted`. One that is `cancelled` or `failed` is kept until `keptUntil`.
   */
  state: 'running' | 'sending' | 'interrupted' | 'cancelled' | 'failed';
  keptUntil: string | null;
  /** What a recovery would bring back now, if it is `stored`. Null if no checkpoint has been made. */
  checkpoint: { time: string; files: number; bytes: number; stored: boolean } | null;
  /** Null unless it is running or sending. `protectedAt` is when `leftMs` will be over. */
  progress: (Progress & { protectedAt: string | null; stalledMs: number }) | null;
}

/** Whether the holders that would outlast this machine have the checkpoint's packs, and a root that leads to it. */
function isStored(node: UnderWayNode, { seq }: Checkpoint): boolean {
  const { view } = node.grid;
  const left = afterLossOfMachine(node).holders.map(({ id }) => id);
  return view.health().storedSnapshotSeq >= seq && view.canRecoverFrom(left);
}

function statusOfBackup(
  node: UnderWayNode,
  set: SourceSet,
  unfinished: Unfinished | undefined,
  running: RunningBackup | undefined,
): BackupStatus {
  const now = node.env.clock.now();
  const { checkpoint, draft } = unfinished ?? {};
  const mayExpire = unfinished && !running && !node.state.value.recoveredUnfinished?.includes(unfinished.id);
  const keptUntil = mayExpire ? expiryOf(unfinished) : undefined;
  const stored = draft?.state === 'running' ? 'interrupted' : (draft?.state ?? 'failed');
  const { leftMs = null, stalledMs = 0 } = running?.progress ?? {};
  return {
    id: unfinished?.id ?? null,
    job: set.job,
    sources: set.job === WATCHED ? [WATCHED] : sourcesOf(set).map(textOf),
    label: labelOf(set),
    state: running ? (running.isCommitted ? 'sending' : 'running') : stored,
    keptUntil: keptUntil === undefined ? null : isoDate(keptUntil),
    checkpoint: checkpoint
      ? {
          time: isoDate(checkpoint.time),
          files: checkpoint.files,
          bytes: checkpoint.bytes,
          stored: isStored(node, checkpoint),
        }
      : null,
    progress: running
      ? {
          ...running.shown,
          stalledMs: Math.round(stalledMs),
          protectedAt: leftMs === null ? null : isoDate(now + leftMs),
        }
      : null,
  };
}

export function backupsUnderWay(node: UnderWayNode): BackupStatus[] {
  const { backups } = node;
  const { catalog } = node.repository;
  const running = backups.all.map((each) =>
    statusOfBackup(node, each.set, each.isCommitted ? undefined : unfinishedBackupOf(catalog, each.set), each),
  );
  const waiting = unfinishedBackups(catalog).filter(({ id }) => !running.some((each) => each.id === id));
  return [...running, ...waiting.map((each) => statusOfBackup(node, each, each, undefined))];
}

function commandFor({ job, sources, label }: BackupStatus): string {
  if (job === WATCHED) return 'dibs backup';
  if (label === `the job ${job}`) return `dibs job run ${shellWord(job)}`;
  return `dibs backup ${sources.length > 3 ? 'PATHS' : sources.map(shellWord).join(' ')}`;
}

function whatIsStored({ checkpoint }: BackupStatus): string {
  if (!checkpoint) return 'A recovery would bring back none of it yet.';
  const { files, bytes, time, stored } = checkpoint;
  if (!stored) return 'The holders do not have its newest checkpoint.';
  return `Its checkpoint of ${formatDate(time)} has ${plural(files, 'file')} (${formatSize(bytes)}).`;
}

function reasonFor(backup: BackupStatus, isPaused: boolean): Reason {
  const { label, state, progress, keptUntil, id } = backup;
  const subject = `The backup of ${label}`;
  if (isPaused && (progress || state === 'interrupted'))
    return { code: 'unfinished', message: `${subject} is paused. ${whatIsStored(backup)}`, mend: 'dibs resume' };
  if (progress && progress.stalledMs >= STALLED_MS) {
    const message = `${subject} has stalled: ${describeProgress(progress)}.`;
    return {
      code: 'stalled',
      message,
      mend: 'Look at the line, the holders and the source. It goes on by itself once they work.',
    };
  }
  if (progress) {
    const message = `${subject} is not finished: ${describeProgress(progress)}. ${whatIsStored(backup)}`;
    return {
      code: 'unfinished',
      message,
      mend: 'Leave dibs running. It can be stopped, and then goes on where it was.',
    };
  }
  if (state === 'interrupted') {
    const message = `${subject} was interrupted. ${whatIsStored(backup)}`;
    return { code: 'unfinished', message, mend: `The daemon takes it up again. To do so now: ${commandFor(backup)}` };
  }
  const kept = keptUntil ? ` What it has stored is kept until ${formatDate(keptUntil)}.` : '';
  return {
    code: 'unfinished',
    message: `${subject} ${state === 'cancelled' ? 'was cancelled' : 'did not finish'}. ${whatIsStored(backup)}${kept}`,
    mend: `Finish it with "${commandFor(backup)}", or drop it: dibs snapshot remove ${id!.slice(0, 8)}`,
  };
}

/**
 * Why the backups that are under way keep the verdict from being `safe`. A scan that has found nothing new, or that has
 * only just begun, is no reason.
 */
export function unfinishedReasons(node: UnderWayNode): (Reason & Pick<Attention, 'about'>)[] {
  const brief = node.backups.all.filter(({ isLong }) => !isLong).map(({ set }) => labelOf(set));
  const counts = ({ id, label, state, progress }: BackupStatus): boolean => {
    if (!progress || progress.stalledMs >= STALLED_MS) return true;
    if (state === 'sending') return false;
    return brief.includes(label) ? id !== null : id !== null || progress.total !== 0;
  };
  return backupsUnderWay(node)
    .filter(counts)
    .map((backup) => ({ ...reasonFor(backup, !!node.pause.terms), about: backup.label }));
}
