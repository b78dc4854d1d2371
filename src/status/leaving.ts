import type { HolderId } from '../base/ids.js';
import { plural } from '../base/text.js';
import type { NodeWith } from '../node/parts.js';
import { assess } from './protection.js';

/** What becomes of `canLose` when a holder leaves in one way. */
export interface Forecast {
  canLose: number;
  /** The backup will be weaker than it is, or will have no margin. */
  isWarning: boolean;
  /** The same in words. Null if there is no snapshot. */
  message: string | null;
}

export interface Leaving {
  canLose: number;
  ifRetired: Forecast;
  ifRemoved: Forecast;
}

function describe(name: string, now: number, then: number): string {
  const survives =
    then === 0 ? 'would not survive the loss of another holder' : `survives the loss of any ${plural(then, 'holder')}`;
  if (then === now) return `With or without ${name}, the backup ${survives}.`;
  const advice = then === 0 ? ' To keep a margin, add another peer.' : '';
  return `Without ${name}, the number of holders that you can lose falls from ${now} to ${then}: the backup ${survives}.${advice}`;
}

/** What it would cost the backup if a holder left. It never promises more than `status` does now. */
export async function leavingOf(
  node: NodeWith<'damage' | 'grid' | 'repository'>,
  { id, name }: { id: HolderId; name: string },
): Promise<Leaving> {
  const { protection, canLose } = await assess(node);
  const forecast = (margin: number): Forecast => {
    const then = Math.max(0, Math.min(canLose, margin));
    if (protection === 'none') return { canLose: then, isWarning: false, message: null };
    const message =
      margin < 0 ? `Without ${name}, the other holders cannot bring the backup back.` : describe(name, canLose, then);
    return { canLose: then, isWarning: then < canLose || then === 0, message };
  };
  const { retired, removed } = node.grid.view.marginWithout(id);
  return { canLose, ifRetired: forecast(retired), ifRemoved: forecast(removed) };
}
