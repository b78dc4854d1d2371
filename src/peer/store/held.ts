import { join } from 'node:path';
import { ensure } from '../../base/collections.js';
import type { Environment } from '../../base/environment.js';
import type { Fingerprint } from '../../base/ids.js';
import type { State } from '../../base/state-file.js';
import { type Contracts, nodePeer } from '../contracts/contracts.js';
import { Refusal } from '../holder.js';
import { HeldDisk, type HeldPaths } from './held-disk.js';
import { ShardStore, type Terms } from './shard-store.js';

/** The shards that this node keeps for others: one folder for each owner, named by its fingerprint. */
export class HeldShards {
  readonly #stores = new Map<Fingerprint, ShardStore>();
  readonly #inFlight = { bytes: 0 };
  readonly #heldDisk: HeldDisk;

  constructor(
    private readonly paths: HeldPaths,
    private readonly contracts: State<Contracts>,
    private readonly floorBytes: () => number,
    private readonly env: Environment,
  ) {
    this.#heldDisk = new HeldDisk(paths, env);
  }

  /** Why nothing can be held just now, if that is so. */
  get problem(): string | undefined {
    return this.#heldDisk.problem;
  }

  storeOf(owner: Fingerprint): ShardStore {
    const terms = (): Terms => {
      const peer = nodePeer(this.contracts.value, owner);
      if (!peer) throw new Refusal('no-contract', 'It has no contract with you.');
      return { quotaBytes: peer.giveBytes, deleteDelayMs: peer.deleteDelayMs, floorBytes: this.floorBytes() };
    };
    const { held } = this.paths;
    const { disk } = this.#heldDisk;
    const prepare = async (): Promise<void> => {
      terms(); // Throws if the contract has ended, so that the folder of a former peer is not made again.
      await disk.makeFolder(held);
      await disk.makeFolder(join(held, owner));
    };
    const hooks = { prepare, checkDisk: () => this.#heldDisk.check(), inFlight: this.#inFlight };
    return ensure(this.#stores, owner, () => new ShardStore(join(held, owner), terms, { ...this.env, disk }, hooks));
  }

  /** Removes all that we hold for a former peer. */
  async drop(owner: Fingerprint): Promise<void> {
    this.#stores.delete(owner);
    await this.#heldDisk.disk.remove(join(this.paths.held, owner));
  }
}
