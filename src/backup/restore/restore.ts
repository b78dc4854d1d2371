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
import { type Destination, removePart, type RestoreAction, runActions } from './restore-tasks.js';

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

const sizeOf = ({ entry }: Destination): number => Entry.unpack(entry).size;

/** Carries out a plan in worker threads, fetching each pack once, and records the outcome in the report. */
class PlanRunner {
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
      for await (const actions of plan.actions.batches(pack))
        for (const action of actions) if (this.#isWanted(action)) this.#fail(action, error.message);
    }
    await this.#runStage('hardLinks');
    // Folders get their metadata last, deepest first: writing in a folder changes its mtime, and its mode may forbid
    // it.
    const replace = options.replace === 'always';
    for (const folders of inBatches(plan.folders.reverse(), 2048)) {
      await this.#runBatch(folders.map(({ path, entry }) => ({ kind: 'metadata', path, entry, replace })));
    }
    await this.#flusher.finish();
  }

  dropParts(): void {
    for (const path of this.plan.partFiles.keys()) this.#dropPart(path);
  }

  /** False for a chunk of a file that has failed already, so that the file is neither written to nor reported again. */
  #isWanted(action: RestoreAction): boolean {
    return action.kind !== 'writeChunk' || this.plan.partFiles.has(action.path);
  }

  async #runStage(stage: Stage, plain?: Uint8Array): Promise<void> {
    for await (const batch of this.plan.actions.batches(stage)) {
      const actions = batch.filter((action) => {
        if (action.kind !== 'hardLink' || !this.#failed.has(action.to)) return this.#isWanted(action);
        this.#fail(action, 'the file that it is a hard link to was not restored');
        return false;
      });
      plain = await this.#runBatch(actions, plain);
    }
    discard(plain);
    this.plan.actions.delete(stage);
  }

  async #runBatch(actions: RestoreAction[], plain?: Uint8Array): Promise<Uint8Array | undefined> {
    const { repository, plan, report, options } = this;
    options.signal.throwIfAborted();
    const result = await repository.env.workers.run(
      runActions,
      { actions, plain, keys: repository.keys },
      plain && transferable(plain),
    );
    const problems = new Map(result.problems.map((problem) => [problem.index, problem]));
    const finished: RestoreAction[] = [];
    for (const [index, action] of actions.entries()) {
      const { failure, leftOut = [] } = problems.get(index) ?? {};
      for (const what of leftOut) report.leaveOut(action.path, what);
      this.#doneBytes += action.kind === 'create' ? sizeOf(action) : action.kind === 'writeChunk' ? action.length : 0;
      if (failure !== undefined) {
        if (this.#isWanted(action)) this.#fail(action, failure);
      } else if (action.kind === 'writeChunk') {
        const part = plan.partFiles.get(action.path);
        if (!part) continue;
        part.chunksLeft--;
        if (part.chunksLeft === 0) finished.push(part.finish);
      } else if (action.kind !== 'metadata') {
        report.restored++;
        report.bytes += sizeOf(action);
        plan.partFiles.delete(action.path);
      }
    }
    this.#flusher.flushIfDue(this.#doneBytes);
    options.onProgress?.(this.#doneBytes, plan.totalBytes);
    if (finished.length > 0) await this.#runBatch(finished);
    return result.plain;
  }

  #fail({ path }: RestoreAction, reason: string): void {
    this.report.fail(path, reason);
    this.#failed.add(path);
    if (this.plan.partFiles.has(path)) this.#dropPart(path);
  }

  #dropPart(path: RawPath): void {
    this.plan.partFiles.delete(path);
    atPath(partPathOf(path), removePart);
  }
}

const packsOf = (plan: RestorePlan): PackId[] =>
  plan.actions.keys().filter((stage): stage is PackId => stage !== 'noPack' && stage !== 'hardLinks');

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
    const runner = new PlanRunner(repository, plan, report, options);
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
      await repository.catalog.withoutReopening(makePlan);
      report.packs += packsOf(plan).length;
      const needs = report.needs;
      if (!options.dryRun) await runner.run();
      report.needs = [...new Set([...needs, ...report.needs, ...holdersNeeded(lost)])];
      return report;
    } catch (cause) {
      if (!isDiskFull(cause) || cause instanceof LevelFull) throw cause;
      runner.dropParts();
      throw new DibsError(
        `Cannot restore into ${options.to}: ${reasonOf(cause)}.\n` +
          'The files restored so far are whole, and no other was touched. Free some space and run the same command again.',
        { cause },
      );
    } finally {
      await plan.actions.close();
    }
  });
}
