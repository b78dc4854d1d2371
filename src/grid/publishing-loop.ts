import { type TaskGroup, yieldToEventLoop } from '../base/concurrency.js';
import type { PackId } from '../base/ids.js';
import type { Head } from '../base/pack-store.js';
import { tidyLayouts } from './deletion.js';
import type { Inventory } from './inventory.js';
import type { Publisher } from './publisher.js';

/** Has the publisher seal a root whenever one may be due. One pass runs at a time. */
export class PublishingLoop {
  /** Set if the last pass has failed. */
  failure: { error: unknown } | undefined;
  /** `again` means that work was announced during a pass, so another pass must follow. */
  #state: 'no' | 'yes' | 'again' = 'no';

  constructor(
    private readonly inventory: Inventory,
    private readonly publisher: Publisher,
    private readonly tasks: TaskGroup,
    private readonly mayWrite: () => boolean,
  ) {}

  get isIdle(): boolean {
    return this.#state === 'no';
  }

  schedule(): void {
    const idle = this.#state === 'no';
    this.#state = 'again';
    if (idle) this.tasks.add(this.#keepPublishing());
  }

  /** Seals a root if one is due and tidies the layouts, again and again until no new work has been announced. */
  async #keepPublishing(): Promise<void> {
    try {
      while (this.#state === 'again') {
        this.#state = 'yes';
        await Promise.resolve();
        if (!this.mayWrite() || this.inventory.roster.members.length === 0) continue;
        await this.publisher.advance((pack, head) => this.#isSettled(pack, head));
        while (this.mayWrite() && (await tidyLayouts(this.inventory, this.publisher))) await yieldToEventLoop();
      }
      this.failure = undefined;
    } catch (error) {
      this.failure = { error };
      throw error;
    } finally {
      this.#state = 'no';
      this.inventory.changes.notify();
    }
  }

  /**
   * Whether a head need not wait for this pack any longer. Normally that is when the holders can rebuild it. But a head
   * waits for every pack that the head before it needed, and a prune may have dropped one of those, which then never gets its
   * margin. So a pack that this head does not need is settled too.
   */
  #isSettled(pack: PackId, { generation }: Head): boolean {
    const { needs } = this.inventory;
    return this.inventory.canLoseOfPack(pack) >= 0 || (needs.generation === generation && !needs.kindOf(pack));
  }
}
