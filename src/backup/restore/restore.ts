import { mkdirSync, realpathSync } from 'node:fs';
import { transferable } from '../../base/bytes.js';
import { inBatches } from '../../base/collections.js';
import { LevelFull } from '../../base/database.js';
import { DibsError, isDiskFull, reasonOf } from '../../base/errors.js';
import type { PackId } from '../../base/ids.js';
import type { HolderWait } from '../../base/pack-store.js';
import { joinRaw, rawOf, type RawPath } from '../../base/raw-path.js';
import { atPath } from '../../platform/long-path.js';
import { discard } from '../../platform/memory.js';
import { visitChosen } from '../browse/choose-entries.js';
import type { PathPattern } from '../browse/path-patterns.js';
import { Entry } from '../format/entry.js';
import { partPathOf } from '../format/part-files.js';
import type { Snapshot } from '../format/snapshot.js';
import { eachPack, holdersNeeded } from '../repository/each-pack.js';
import type { Repository } from '../repository/repository.js';
import { loadTasks } from '../scan/warm-up.js';
import { Flusher } from './flusher.js';
import { collisionGuard, type Relocation, relocator } from './relocate.js';
import { type PlanOptions, RestorePlan, type Stage } from './restore-plan.js';
import { RestoreReport } from './restore-report.js';
import { statAt, Target } from './restore-target.js';
import { type Job, type Named, removePart, runJobs } from './restore-tasks.js';

export interface RestoreOptions extends PlanOptions, Relocation, HolderWait {
  to: string;
  patterns: PathPattern[];
  onProgress?: (doneBytes: number, totalBytes: number) => void;
}

function prepareTop(to: string, dryRun: boolean): { top: RawPath; isNew: boolean } {
  try {
    const isNew = !statAt(rawOf(to));
    if (!dryRun) mkdirSync(to, { recursive: true });
    return { top: isNew && dryRun ? rawOf(to) : realpathSync.native(to, 'latin1'), isNew };
  } catch (cause) {
    throw new DibsError(`Cannot restore into ${to}: ${reasonOf(cause)}.`, { cause });
  }
}

const sizeOf = ({ entry }: Named): number => Entry.unpack(entry).size;

/** Carries out a plan. */
class Restoring {
  readonly #failed = new Set<RawPath>();
  readonly #flusher: Flusher;
  #doneBytes = 0;

  constructor(
    private readonly repository: Repository,
    private readonly plan: RestorePlan,
    private readonly report: RestoreReport,
    private readonly options: RestoreOptions,
  ) {
    this.#flusher = new Flusher(options.to);
  }

  async run(): Promise<void> {
    const { repository, plan, options, report } = this;
    await this.#runStage('noPack');
    const failures = await eachPack(repository.store, packsOf(plan), options, async (pack) => {
      await this.#runStage(pack, await repository.fetch(pack, { signal: options.signal }));
    });
    report.needs = holdersNeeded(failures.values());
    for (const [pack, error] of failures) {
      for await (const jobs of plan.jobs.batches(pack))
        for (const job of jobs) if (this.#isWanted(job)) this.#fail(job, error.message);
    }
    await this.#runStage('hardLinks');
    // Deepest first, and last of all: writing in a folder moves its mtime, and its mode may forbid it.
    const replace = options.replace === 'always';
    for (const folders of inBatches(plan.folders.reverse(), 2048)) {
      await this.#runBatch(folders.map(({ path, entry }) => ({ job: 'metadata', path, entry, replace })));
    }
    await this.#flusher.finish();
  }

  dropParts(): void {
    for (const path of this.plan.parts.keys()) this.#dropPart(path);
  }

  #isWanted(job: Job): boolean {
    return job.job !== 'piece' || this.plan.parts.has(job.path);
  }

  async #runStage(stage: Stage, plain?: Uint8Array): Promise<void> {
    for await (const batch of this.plan.jobs.batches(stage)) {
      const jobs = batch.filter((job) => {
        if (job.job !== 'hardLink' || !this.#failed.has(job.to)) return this.#isWanted(job);
        this.#fail(job, 'the file that it is a hard link to was not restored');
        return false;
      });
      plain = await this.#runBatch(jobs, plain);
    }
    discard(plain);
    this.plan.jobs.delete(stage);
  }

  async #runBatch(jobs: Job[], plain?: Uint8Array): Promise<Uint8Array | undefined> {
    const { repository, plan, report, options } = this;
    options.signal.throwIfAborted();
    const result = await repository.env.workers.run(
      runJobs,
      { jobs, plain, keys: repository.keys },
      plain && transferable(plain),
    );
    const setbacks = new Map(result.setbacks.map((setback) => [setback.position, setback]));
    const finished: Job[] = [];
    for (const [position, job] of jobs.entries()) {
      const { failure, leftOut = [] } = setbacks.get(position) ?? {};
      for (const what of leftOut) report.leaveOut(job.path, what);
      this.#doneBytes += job.job === 'make' ? sizeOf(job) : job.job === 'piece' ? job.length : 0;
      if (failure !== undefined) {
        if (this.#isWanted(job)) this.#fail(job, failure);
      } else if (job.job === 'piece') {
        const part = plan.parts.get(job.path);
        if (part && --part.piecesLeft === 0) finished.push(part.finish);
      } else if (job.job !== 'metadata') {
        report.restored++;
        report.bytes += sizeOf(job);
        plan.parts.delete(job.path);
      }
    }
    this.#flusher.keepUp(this.#doneBytes);
    options.onProgress?.(this.#doneBytes, plan.totalBytes);
    if (finished.length > 0) await this.#runBatch(finished);
    return result.plain;
  }

  #fail({ path }: Job, reason: string): void {
    this.report.fail(path, reason);
    this.#failed.add(path);
    if (this.plan.parts.has(path)) this.#dropPart(path);
  }

  #dropPart(path: RawPath): void {
    this.plan.parts.delete(path);
    atPath(partPathOf(path), removePart);
  }
}

const packsOf = (plan: RestorePlan): PackId[] =>
  plan.jobs.keys().filter((stage): stage is PackId => stage !== 'noPack' && stage !== 'hardLinks');

/** Writes a snapshot, or the chosen part of it, below `options.to`. Run again, it finishes what is left. */
export function restore(
  repository: Repository,
  snapshot: Snapshot,
  options: RestoreOptions,
  report = new RestoreReport(),
): Promise<RestoreReport> {
  return repository.keepingPacks(async () => {
    const relocate = relocator(options);
    if (!options.dryRun) repository.warmUp(loadTasks);
    const { top, isNew } = prepareTop(options.to, options.dryRun);
    const read = repository.listingReader(options.signal);
    const target = new Target(top, { replaceLinks: options.replace === 'always', dryRun: options.dryRun, isNew });
    const plan = new RestorePlan(repository, read, target, report, options);
    const restoring = new Restoring(repository, plan, report, options);
    const lost: DibsError[] = [];
    const makePlan = async (): Promise<void> => {
      const isTaken = await collisionGuard(options, snapshot.root, read);
      await visitChosen(snapshot, options.patterns, read, {
        visit(path, entry) {
          const relative = relocate(path, entry.type);
          if (relative === undefined) report.fail(joinRaw(top, path), 'its new path would lead out of the target');
          else if (entry.type === 'folder' || !isTaken(relative)) return plan.add(relative, entry);
          else report.fail(joinRaw(top, relative), 'another file has its name');
          return false;
        },
        onLost(path, error) {
          lost.push(error);
          report.fail(joinRaw(top, path), `the list of what was in this folder cannot be read: ${error.message}`);
        },
      });
    };
    try {
      await repository.catalog.steady(makePlan);
      report.packs += packsOf(plan).length;
      const needs = report.needs;
      if (!options.dryRun) await restoring.run();
      report.needs = [...new Set([...needs, ...report.needs, ...holdersNeeded(lost)])];
      return report;
    } catch (cause) {
      if (!isDiskFull(cause) || cause instanceof LevelFull) throw cause;
      restoring.dropParts();
      throw new DibsError(
        `Cannot restore into ${options.to}: ${reasonOf(cause)}.\n` +
          'The files restored so far are whole, and no other was touched. Free some space and run the same command again.',
        { cause },
      );
    } finally {
      await plan.jobs.close();
    }
  });
}
