import { findDamage, type FoundDamage } from '../backup/browse/damage.js';
import type { Repository } from '../backup/repository/repository.js';
import type { PackId } from '../base/ids.js';

/** Caches which snapshots and files the lost packs damage. The search walks every snapshot, and `status` asks often. */
export class DamageCache {
  #last: { key: string; damage: Promise<FoundDamage> } | undefined;

  constructor(
    private readonly repository: Repository,
    private readonly closing: AbortSignal,
  ) {}

  /** A lost pack matters only if a snapshot needs a chunk that no other pack has. */
  of(lostPacks: readonly PackId[]): Promise<FoundDamage> {
    const { store, catalog } = this.repository;
    const key = [store.head.generation, catalog.snapshots.length, ...lostPacks].join();
    if (this.#last?.key === key) return this.#last.damage;

    const lost = new Set(lostPacks);
    const damage = findDamage(this.repository, catalog.snapshots, (pack) => !lost.has(pack), this.closing);
    this.#last = { key, damage };
    // A search that failed is tried again by the next caller.
    damage.catch(() => (this.#last = undefined));
    return damage;
  }
}
