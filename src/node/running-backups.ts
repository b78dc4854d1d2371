import { type SourceSet, sourceSetOf, sourcesOf, WATCHED } from '../backup/format/snapshot.js';
import type { Sending } from '../backup/scan/backup-types.js';
import type { BackupProgress } from '../backup/scan/gauge.js';
import type { Hints } from '../backup/scan/hints.js';
import { type Clock, SECOND } from '../base/clock.js';
import { ensure } from '../base/collections.js';
import { Semaphore } from '../base/concurrency.js';
import { BACKING_UP, type Progress } from '../base/progress.js';
import { type RawPath, textOf } from '../base/raw-path.js';
import { listed } from '../base/text.js';
import { formatDuration } from '../base/units.js';
import { Changes, newController } from '../base/waiting.js';

const SAMPLE_EVERY_MS = SECOND / 2;
const LONG_MS = 2 * SECOND;
/** After this long without progress, a backup says what it is waiting for. */
const HELD_UP_MS = 5 * SECOND;

/** Such as "the watched folder", for "the backup of …". */
export function labelOf(set: SourceSet): string {
  if (set.job === WATCHED) return 'the watched folder';
  return set.sources.length > 0 ? listed(sourcesOf(set).map(textOf)) : `the job ${set.job}`;
}

/** A backup, from its turn until the holders that are online have all its shards. */
export class RunningBackup {
  /** Tells when `progress` is new. */
  readonly changes = new Changes();
  readonly stopping = newController();
  readonly startedAt: number;
  progress: BackupProgress;
  /** It has made its snapshot, and slow holders are still getting their shards. */
  isCommitted = false;
  /** Set while it takes files that are saved beside its scan. */
  saveMeanwhile: ((hints: Hints) => void) | undefined;
  #cancelTimer: () => void = () => undefined;

  /** @param isStream It reads what its caller sends, which cannot be read again. */
  constructor(
    readonly set: SourceSet,
    readonly isStream: boolean,
    readonly sending: Pick<Sending, 'lanes' | 'gauge'>,
    private readonly clock: Clock,
  ) {
    this.startedAt = clock.elapsed();
    this.progress = sending.gauge.read();
    this.#sampleLater();
  }

  /** It has run for so long that the files it reads cannot be taken to be safe in a moment. */
  get isLong(): boolean {
    return this.clock.elapsed() - this.startedAt >= LONG_MS;
  }

  /** What it is waiting for, if it has not moved for a while. */
  get holdUp(): string | undefined {
    const { stalledMs, totalBytes } = this.progress;
    const { data, listings } = this.sending.lanes;
    const awaited = data.awaited();
    if (stalledMs < (awaited.length > 0 ? SECOND : HELD_UP_MS)) return undefined;
    const time = formatDuration(stalledMs);
    if (awaited.length > 0) return `waiting for ${listed(awaited)} to come back, for ${time} now`;
    const flows = [...data.flows(), ...listings.flows()];
    if (flows.some(({ owedBytes }) => owedBytes > 0)) return `its holders have taken nothing for ${time}`;
    if (totalBytes === null && flows.length > 0) return `its input has brought nothing for ${time}`;
    return `nothing has been read or sent for ${time}`;
  }

  /** For a terminal or a page. */
  get shown(): Progress {
    const { doneBytes, totalBytes, bytesPerSecond, leftMs, isCounting } = this.progress;
    const total = totalBytes ?? undefined;
    return {
      label: BACKING_UP,
      done: doneBytes,
      total,
      bytesPerSecond,
      leftMs: leftMs ?? undefined,
      isCounting,
      holdUp: this.holdUp,
    };
  }

  async untilDelivered(signal: AbortSignal): Promise<void> {
    for (const lane of Object.values(this.sending.lanes)) await lane.untilDelivered(signal);
  }

  close(): void {
    this.#cancelTimer();
    for (const lane of Object.values(this.sending.lanes)) lane.close();
  }

  #sampleLater(): void {
    this.#cancelTimer = this.clock.after(SAMPLE_EVERY_MS, () => {
      this.#sampleLater();
      this.progress = this.sending.gauge.read();
      this.changes.notify();
    });
  }
}

/** The backups that are under way on a node. Those of different source sets run side by side, and those of one take turns. */
export class RunningBackups {
  /** Tells when one begins, makes its snapshot, or ends. */
  readonly changes = new Changes();
  /** The watcher sets this, so that any backup of the watched folder starts the watches of the folders that it reads. */
  onWatchable: ((paths: RawPath[]) => Promise<void>) | undefined;
  readonly #all = new Set<RunningBackup>();
  readonly #turns = new Map<string, { lock: Semaphore; users: number }>();

  /** Oldest first. */
  get all(): RunningBackup[] {
    return [...this.#all];
  }

  of(set: SourceSet): RunningBackup[] {
    return this.all.filter((each) => sourceSetOf(each.set) === sourceSetOf(set));
  }

  /** Whether something has the set's turn, or waits for it. */
  isTaken(set: SourceSet): boolean {
    return this.#turns.has(sourceSetOf(set));
  }

  /** Runs work that makes snapshots of this set, once no other does. */
  async inTurn<T>(set: SourceSet, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    const key = sourceSetOf(set);
    const turn = ensure(this.#turns, key, () => ({ lock: new Semaphore(), users: 0 }));
    turn.users++;
    try {
      return await turn.lock.run(work, signal);
    } finally {
      turn.users--;
      if (turn.users === 0) this.#turns.delete(key);
      this.changes.notify();
    }
  }

  /** Returns the function that ends it. */
  add(backup: RunningBackup): () => void {
    this.#all.add(backup);
    this.changes.notify();
    return () => {
      backup.close();
      this.#all.delete(backup);
      this.changes.notify();
    };
  }

  /** Stops those of them that have no snapshot yet, and waits until they have left their drafts. */
  async stop(backups: RunningBackup[], reason: Error): Promise<void> {
    for (const { stopping } of backups) stopping.abort(reason);
    await this.changes.until(() => backups.every((each) => each.isCommitted || !this.#all.has(each)));
  }
}
