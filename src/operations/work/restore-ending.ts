import { type Ending, worstOf } from '../ending.js';
import type { RestoreJson } from '../json.js';

/** An existing file that was left alone is no shortfall: the user chose with `replace` what is to happen to it. */
export function endingOfRestore(result: RestoreJson & { unmatched?: string[] }): Ending {
  const { failedCount, restored, alreadyThere, keptCount, leftOut, unsettled, unmatched = [] } = result;
  // A daemon of release 0.1.0 does not look for journals.
  const { journals = [] } = result as Partial<RestoreJson>;
  if (failedCount > 0) return restored + alreadyThere + keptCount === 0 ? 'failed' : 'damaged';
  if (leftOut.length + unmatched.length + journals.length + (result.checkpoints?.length ?? 0) > 0) return 'partial';
  return keptCount + unsettled.length + (result.renamedCount ?? 0) > 0 ? 'caution' : 'done';
}

/** For a recovery, which is to bring every file back: one that found its name taken has not come back. */
export function endingOfWholeRestore(result: RestoreJson): Ending {
  return worstOf(endingOfRestore(result), result.keptCount > 0 ? 'partial' : 'done');
}
