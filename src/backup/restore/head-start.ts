import { FormatError } from '../../base/errors.js';
import type { PackId } from '../../base/ids.js';
import { LIMITS } from '../../base/limits.js';
import { newController } from '../../base/waiting.js';
import type { PlanRunner } from './plan-runner.js';
import type { RestorePlan } from './restore-plan.js';

/**
 * To plan a terabyte takes minutes, in which the line would be idle. So a large restore fetches its first packs meanwhile, one
 * at a time. Such a pack is fetched a second time if a later file needs it too. A pack that cannot be had, or is damaged, ends the
 * head start. The restore meets it again, and then waits for holders or reports it.
 */
export class HeadStart {
  readonly #stopping = newController();
  #fetching: Promise<void> | undefined;
  #fetched: { pack: PackId; plain: Uint8Array } | undefined;

  /** @param write Carries out what is planned for the pack so far. */
  constructor(
    private readonly runner: PlanRunner,
    private readonly plan: RestorePlan,
    private readonly write: (pack: PackId, plain: Uint8Array) => Promise<void>,
  ) {}

  /** Call it between two entries, when no file is planned in part. Returns a promise only when the caller must wait. */
  step(): Promise<void> | undefined {
    if (this.#fetched) {
      const { pack, plain } = this.#fetched;
      this.#fetched = undefined;
      return this.write(pack, plain).then(
        () => void (this.#fetching = undefined),
        (error: unknown) => {
          if (!(error instanceof FormatError)) throw error;
        },
      );
    }
    if (!this.#fetching && this.plan.actions.keyCount > LIMITS.packsBeforeHeadStart) {
      const pack = this.plan.firstPack;
      if (pack) this.#fetching = this.#fetch(pack);
    }
    return undefined;
  }

  /** Gives up the pack that is on its way. It is still in the plan. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#fetching;
  }

  async #fetch(pack: PackId): Promise<void> {
    const plain = await this.runner.fetch(pack, this.#stopping.signal).catch(() => undefined);
    this.#fetched = plain && { pack, plain };
  }
}
