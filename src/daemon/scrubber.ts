import { HOUR } from '../base/clock.js';
import type { NodeWith } from '../node/parts.js';

type ScrubbedNode = NodeWith<'closing' | 'contracts' | 'directory' | 'env' | 'grid' | 'held' | 'network'>;

/**
 * Rereads the shards on this machine's disks, and drops those that are damaged so that their owner repairs them.
 *
 * The hour picks the first byte of the names to read. A daemon that stays up therefore covers all shards in 256 hours,
 * or about eleven days, and has no cursor to store.
 */
export class Scrubber {
  #lastHour: number | undefined;

  constructor(private readonly node: ScrubbedNode) {}

  /** Scrubs this hour's share of the shards, unless that has been tried already. */
  async scrubIfDue(): Promise<void> {
    const hour = Math.floor(this.node.env.clock.now() / HOUR);
    if (this.#lastHour === hour) return;
    this.#lastHour = hour;
    const prefix = (hour & 0xff).toString(16).padStart(2, '0');
    await this.#scrubHeldShards(prefix);
    await this.#scrubFolderHolders(prefix);
  }

  async #scrubHeldShards(prefix: string): Promise<void> {
    const { contracts, held, network, closing } = this.node;
    for (const peer of contracts.value.peers) {
      if (peer.kind !== 'node') continue;
      const store = held.storeOf(peer.id);
      // Asking makes the store drop the deleted shards whose delete delay is over, even if their owner never calls.
      await store.info();
      const damaged = await store.scrub(prefix, closing);
      if (damaged.length === 0) continue;
      this.#logDamage(peer.name, damaged);
      // An owner compares shard lists on every new connection, so reconnecting is how it learns of the loss.
      network.reconnect(peer.id);
    }
  }

  async #scrubFolderHolders(prefix: string): Promise<void> {
    const { directory, grid, closing } = this.node;
    for (const folder of directory.folders()) {
      if (!(await folder.isPluggedIn())) continue;
      const damaged = await folder.whilePluggedIn(() => folder.store.scrub(prefix, closing));
      if (damaged.length === 0) continue;
      this.#logDamage('this node', damaged);
      grid.recheckHolders();
    }
  }

  #logDamage(owner: string, shards: string[]): void {
    this.node.env.log.warn({ owner, shards }, 'This disk damaged shards');
  }
}
