import type { BackupResult } from '../backup/scan/backup.js';
import { WATCHED } from '../backup/format/snapshot.js';
import { unfinishedBackupOf } from '../backup/repository/unfinished.js';
import { Hints } from '../backup/scan/hints.js';
import { loadTasks } from '../backup/scan/warm-up.js';
import { SECOND } from '../base/clock.js';
import { Paused } from '../base/errors.js';
import { rawOf, type RawPath, segmentsOf } from '../base/raw-path.js';
import { Changes } from '../base/waiting.js';
import { watchedJobOf } from '../config/config.js';
import { watchedFolderOf } from '../config/folders.js';
import { levelFor } from '../jobs/runner.js';
import type { NodeWith } from '../node/parts.js';
import { resultOfScan } from '../operations/work/backup-ending.js';
import { backupPlanOf } from '../operations/work/job-backup.js';
import { recordWatched } from '../operations/work/record-watched.js';
import { type BackupNode, runBackup } from '../operations/work/run-backup.js';
import type { DaemonFacts } from '../status/daemon-facts.js';
import { filesOf } from '../platform/file-calls.js';
import { AbsentSources, LOOK_EVERY_MS } from './absent-sources.js';
import { ChangedPaths } from './changed-paths.js';
import { FolderWatch, type OpenWatches } from './folder-watch.js';

type WatchedNode = BackupNode & NodeWith<'config' | 'configChanges' | 'jobs' | 'noteFailure'>;

const WATCHED_SET = { job: WATCHED, sources: [] };
const FIRST_RETRY_MS = 10 * SECOND;
const WATCHES_EXHAUSTED =
  'The system has run out of file watches, so some changes are found only by the periodic scan. ' +
  'Raise the limit: sysctl fs.inotify.max_user_watches=1048576';

function hintsOf(paths: RawPath[]): Hints {
  const hints = new Hints();
  for (const path of paths) hints.add(segmentsOf(path));
  return hints;
}

/**
 * Keeps the watched folder backed up. File events are only hints of where to look, since some can be missed. A periodic
 * scan of the whole folder finds the rest.
 */
export class Watcher {
  readonly #changed = new ChangedPaths();
  /** Those of the changes that no running backup is going to find, and that have not been handed to one. */
  readonly #unsaved = new ChangedPaths();
  readonly #woken = new Changes();
  readonly #watch: FolderWatch;
  readonly #absent: AbsentSources;
  #running = false;
  /** When the last whole scan or failed backup ended, in elapsed time. `-Infinity` asks for a whole scan at once. */
  #scannedAt = -Infinity;
  #failures = 0;
  /** The snapshot since which every event has been noted. Without one, the next backup must scan the whole folder. */
  #base: string | undefined;

  constructor(
    private readonly node: WatchedNode,
    openWatches?: OpenWatches,
  ) {
    const onChange = (path: RawPath): void => {
      // The first change means that a backup is coming, so the workers load their code while the folder settles.
      if (this.#changed.size === 0 && this.#mayRun) node.repository.warmUp(loadTasks);
      this.#changed.note(path, this.#top, node.env.clock.elapsed());
      this.#unsaved.note(path, this.#top, node.env.clock.elapsed());
      if (this.#changed.size === 1 || this.#unsaved.size === 1) this.#woken.notify();
    };
    this.#absent = new AbsentSources(filesOf(node.env.workers));
    // A change of the top stands for everything below it.
    this.#watch = new FolderWatch({ onChange, onOverflow: () => onChange(this.#top) }, node.env.workers, openWatches);
  }

  get facts(): DaemonFacts {
    return {
      activity: this.#running ? 'backing up' : this.#changed.size > 0 && this.#mayRun ? 'waiting for quiet' : 'idle',
      attention: this.#watch.exhausted ? [{ code: 'watches', message: WATCHES_EXHAUSTED }] : [],
    };
  }

  /** Runs until the node closes. */
  async run(): Promise<void> {
    const { node } = this;
    const { clock } = node.env;
    const rescan = (): void => {
      this.#scannedAt = -Infinity;
      this.#woken.notify();
    };
    let arrivals = node.grid.arrivals;
    let couldRun = false;
    // Scan at once when backups become possible again, and when a holder arrives after a failed backup, which may have
    // failed for lack of it.
    const onState = (): void => {
      const mayHelp = this.#failures > 0 && node.grid.arrivals > arrivals;
      arrivals = node.grid.arrivals;
      const mayRun = this.#mayRun;
      const hasSwitched = mayRun !== couldRun;
      couldRun = mayRun;
      if (hasSwitched || mayHelp) rescan();
    };
    const stops = [
      node.configChanges.listen(rescan),
      node.state.changes.listen(onState),
      node.grid.work.listen(onState),
    ];
    onState();
    node.backups.onWatchable = (paths) => this.#watch.add(paths);
    try {
      for (;;) {
        for (const path of this.#mayRun ? await this.#absent.changed() : [])
          this.#changed.note(path, this.#top, clock.elapsed());
        // Each turn either backs up or sleeps. A backup is due when the changed paths have been quiet for long enough,
        // or when it is time for a whole scan. After a failure that scan comes sooner, with a growing pause.
        const { 'watch.quiet': quietMs, 'watch.rescan': rescanMs } = node.settings;
        const pauseMs = this.#failures > 0 ? Math.min(rescanMs, FIRST_RETRY_MS * 2 ** this.#failures) : rescanMs;
        const scanAt = this.#scannedAt + pauseMs;
        const ms = this.#mayRun ? Math.min(scanAt, this.#changed.dueAt(quietMs)) - clock.elapsed() : rescanMs;
        // `until` tests its condition once before it waits. This one holds from the second test on, which is the first
        // notification.
        let checks = 0;
        const limit = { clock, ms: this.#absent.any ? Math.min(ms, LOOK_EVERY_MS) : ms };
        if (ms > 0) await this.#woken.until(() => checks++ > 0, { signal: node.closing, limit });
        else await this.#savingMeanwhile(this.#backUp(scanAt <= clock.elapsed()));
      }
    } catch (error) {
      if (!node.closing.aborted) throw error;
    } finally {
      for (const stop of stops) stop();
      node.backups.onWatchable = undefined;
      this.#watch.close();
    }
  }

  get #top(): RawPath {
    return rawOf(watchedFolderOf(this.node));
  }

  get #mayRun(): boolean {
    const { state, pause, grid } = this.node;
    return (
      watchedJobOf(this.node.config).enabled &&
      !state.value.paused &&
      !pause.terms &&
      grid.mayWrite &&
      grid.view.hasHolders
    );
  }

  /**
   * Waits for a backup, which may take a week, or wait for a command's that does. Files that are saved meanwhile are handed
   * to whichever is running, for its checkpoint. They stay among the changed paths, for the backup that follows.
   */
  async #savingMeanwhile(backingUp: Promise<void>): Promise<void> {
    const { backups, env, settings } = this.node;
    let hasEnded = false;
    const ended = backingUp.finally(() => {
      hasEnded = true;
      this.#woken.notify();
    });
    ended.catch(() => undefined); // It is awaited below.
    while (!hasEnded) {
      const dueInMs = this.#unsaved.dueAt(settings['watch.quiet']) - env.clock.elapsed();
      const save = backups.of(WATCHED_SET).find((each) => each.isLong && each.saveMeanwhile)?.saveMeanwhile;
      if (save && dueInMs <= 0) save(hintsOf(this.#unsaved.take()));
      const { size } = this.#unsaved;
      const limit = size > 0 ? { clock: env.clock, ms: dueInMs > 0 ? dueInMs : SECOND / 2 } : undefined;
      await this.#woken.until(() => hasEnded || (size === 0 && this.#unsaved.size > 0), { limit });
    }
    await ended;
  }

  /** Backs up the paths that have changed, or scans the whole folder if that is due or the events cannot be trusted. */
  async #backUp(scanIsDue: boolean): Promise<void> {
    const { node } = this;
    const { clock, log } = node.env;
    const hints = hintsOf(this.#changed.take());
    if (!node.backups.isTaken(WATCHED_SET)) this.#unsaved.take();
    const changes = scanIsDue || this.#base === undefined ? undefined : { since: this.#base, hints };
    const wasExhausted = this.#watch.exhausted;
    const job = watchedJobOf(node.config);
    let sentBytes = 0;
    const scan = async (full: boolean): Promise<BackupResult> => {
      const { sources, options } = await backupPlanOf(node, job);
      const onShard = (bytes: number): number => (sentBytes += bytes);
      return runBackup(node, sources, { ...options, signal: node.closing, skipIfEmpty: true, full, changes, onShard });
    };
    const backUp = async (): Promise<BackupResult> => {
      // If the job has a schedule, full backups are left to its scheduled runs, which run the job's commands too.
      const record = (await node.jobs.history.of(job.name)).value;
      const usual =
        changes || job.schedules.length > 0 ? 'incremental' : levelFor(job, 'incremental', record, clock.now());
      const draft = unfinishedBackupOf(node.repository.catalog, WATCHED_SET)?.draft;
      const level = draft?.fullThrough && draft.state !== 'cancelled' ? 'full' : usual;
      return recordWatched(
        node,
        { trigger: 'watcher', level },
        () => scan(level === 'full'),
        (result) => ({ ...resultOfScan(result, sentBytes), quiet: result.unchanged }),
      );
    };
    this.#running = true;
    // The time is set before the scan, so that a request for another scan during this one can reset it.
    if (!changes) this.#scannedAt = clock.elapsed();
    try {
      const { snapshot, problems } = await (changes ? backUp() : this.#watch.duringFullScan(backUp));
      this.#base = snapshot?.id;
      this.#absent.noteBackup(problems, this.#top);
      this.#failures = 0;
    } catch (err) {
      node.closing.throwIfAborted();
      if (!(err instanceof Paused)) log.error({ err }, 'The automatic backup failed');
      await node.noteFailure(err);
      // The changed paths that this backup took are gone, so only a whole scan can find those changes again.
      this.#base = undefined;
      this.#failures++;
    } finally {
      this.#running = false;
    }
    // The pause counts from the end of the scan or failure, unless another scan was asked for meanwhile.
    if ((!changes || this.#failures > 0) && this.#scannedAt > -Infinity) this.#scannedAt = clock.elapsed();
    if (this.#watch.exhausted && !wasExhausted) log.warn({}, WATCHES_EXHAUSTED);
  }
}
