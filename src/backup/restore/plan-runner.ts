import { transferable } from '../../base/bytes.js';
import { inBatches } from '../../base/collections.js';
import { TaskGroup } from '../../base/concurrency.js';
import type { PackId } from '../../base/ids.js';
import type { HolderWait } from '../../base/pack-store.js';
import type { RawPath } from '../../base/raw-path.js';
import { discard } from '../../platform/memory.js';
import { Entry } from '../format/entry.js';
import { eachPack, holdersNeeded } from '../repository/each-pack.js';
import type { Repository } from '../repository/repository.js';
import type { Flusher } from './flusher.js';
import type { PlanOptions, RestorePlan, Stage } from './restore-plan.js';
import type { RestoreReport } from './restore-report.js';
import type { Target } from './restore-target.js';
import { type Destination, type RestoreAction, runActions } from './restore-tasks.js';

export interface RunOptions extends PlanOptions, HolderWait {
  onProgress?: (doneBytes: number, totalBytes: number) => void;
}

/** One is on the line while two threads write the others. */
const PACKS_AT_ONCE = 3;

const sizeOf = ({ entry }: Destination): number => Entry.unpack(entry).size;

/** Carries out a plan in worker threads, fetching each pack once, and records the outcome in the report. */
export class PlanRunner {
  readonly #failed = new Set<RawPath>();
  readonly #removals = new TaskGroup(() => undefined);
  #doneBytes = 0;

  constructor(
    private readonly repository: Repository,
    private readonly plan: RestorePlan,
    private readonly report: RestoreReport,
    private readonly target: Target,
    private readonly flusher: Flusher,
    private readonly options: RunOptions,
  ) {}

  async run(): Promise<void> {
    const { repository, plan, options, report } = this;
    await this.runStage('noPack');
    const write = async (pack: PackId): Promise<void> => this.runStage(pack, await this.fetch(pack, options.signal));
    const failures = await eachPack(repository.store, plan.packs, options, write, PACKS_AT_ONCE);
    report.needs = holdersNeeded(failures.values());
    for (const [pack, error] of failures) {
      for await (const actions of plan.actions.batches(pack))
        for (const action of actions) if (this.#isWanted(action)) this.#fail(action, error.message);
    }
    await this.runStage('hardLinks');
    // Folders get their metadata last, deepest first: writing in a folder changes its mtime, and its mode may forbid
    // it.
    const replace = options.replace === 'always';
    for (const folders of inBatches(plan.folders.reverse(), 2048)) {
      await this.#runBatch(folders.map(({ path, entry }) => ({ kind: 'metadata', path, entry, replace })));
    }
    await this.#removals.settled();
    await this.flusher.finish();
  }

  fetch(pack: PackId, signal: AbortSignal): Promise<Uint8Array> {
    return this.repository.fetch(pack, { signal, trustsId: true });
  }

  dropParts(): Promise<void> {
    for (const path of this.plan.partFiles.keys()) this.#dropPart(path);
    return this.#removals.settled();
  }

  /** False for a chunk of a file that has failed already, so that the file is neither written to nor reported again. */
  #isWanted(action: RestoreAction): boolean {
    return action.kind !== 'writeChunk' || this.plan.partFiles.has(action.path);
  }

  async runStage(stage: Stage, plain?: Uint8Array): Promise<void> {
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
    this.flusher.flushIfDue(this.#doneBytes);
    options.onProgress?.(this.#doneBytes, plan.totalBytes);
    if (finished.length > 0) await this.#runBatch(finished);
    return result.plain;
  }

  #fail({ path }: RestoreAction, reason: string): void {
    if (!this.target.isInFailedFolder(path)) this.report.fail(path, reason);
    this.#failed.add(path);
    if (this.plan.partFiles.has(path)) this.#dropPart(path);
  }

  #dropPart(path: RawPath): void {
    this.#removals.add(this.target.files.unlink(this.plan.partFiles.get(path)!.path));
    this.plan.partFiles.delete(path);
  }
}
