import type { PackId } from '../base/ids.js';
import type { PackKind } from '../base/pack-store.js';

export interface GridSettings {
  redundantPieces: number;
  dataPieces?: number;
  repairAfterMs: number;
  pollIntervalMs: number;
  outboxBytes: number;
  /** The user has paused transfers, so no shard is sent. */
  isPaused?: boolean;
}

/** The packs that the backup cannot do without. */
export interface NeededPacks {
  /** False while part of the catalog is missing. Then nothing is deleted. */
  readonly isWhole: boolean;
  /** The generation of the head that needs these packs. */
  readonly generation: number;
  /** Undefined for a pack that is not needed. */
  kindOf(pack: PackId): PackKind | undefined;
  needed(): Iterable<PackId>;
  /** From now on, the listener is told at once of each pack for which `kindOf` changes. */
  onNeedChange(listener: (pack: PackId) => void): void;
}
