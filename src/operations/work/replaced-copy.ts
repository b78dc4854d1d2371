import { describeConflict } from '../../grid/writer-file.js';
import type { NodeWith } from '../../node/parts.js';
import { type Ending, worstOf } from '../ending.js';

export interface ConflictJson {
  /** Set if another copy of the node is in charge: why the check says nothing of the backup as it is now. */
  conflict: string | null;
}

/**
 * A copy that has been replaced checks the snapshots that it remembers. They may well pass, though the other copy can
 * drop them at any time, and nothing new on this machine is backed up. So every check says this beside its result.
 */
export function conflictJson({ grid }: NodeWith<'grid'>): ConflictJson {
  if (!grid.conflict) return { conflict: null };
  const scope =
    'This went by the snapshots that this copy remembers, and the backup may have newer ones or lose these.';
  return { conflict: `${scope} ${describeConflict(grid.conflict)}` };
}

/** The ending of a check, which on a copy that has been replaced is never better than `partial`. */
export const endingOfCheck = ({ conflict }: ConflictJson, ending: Ending): Ending =>
  conflict ? worstOf(ending, 'partial') : ending;
