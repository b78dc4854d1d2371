import { type Snapshot, sourceSetOf } from '../backup/format/snapshot.js';
import type { RestoreReport } from '../backup/restore/restore-report.js';
import { formatDate } from '../base/dates.js';
import type { HolderWait } from '../base/pack-store.js';
import type { DibsNode } from '../node/node.js';
import { labelOf } from '../node/running-backups.js';
import type { Call } from '../operations/call.js';
import type { RecoverOptions } from './recover-options.js';
import { restoreFiles } from './restore-files.js';

/**
 * A checkpoint has all of the snapshot beneath it, but in listings of its own, and with newer versions. If it does not come
 * back whole, that snapshot fills the gaps, so that an unfinished backup never costs what the last whole one would bring back.
 * What the checkpoint lacked stays in the report.
 */
export async function fallBackOn(
  beneath: Snapshot[],
  report: RestoreReport,
  node: DibsNode,
  options: RecoverOptions,
  holderWait: HolderWait,
  call: Call,
): Promise<void> {
  if (report.failedCount === 0 || beneath.length === 0) return;
  call.notice('Not every file came back, so the last whole snapshot now fills the gaps with its versions.');
  const filled = await restoreFiles(node, beneath, options, { ...holderWait, waitMs: 0 }, call);
  report.restored += filled.report.restored;
  report.bytes += filled.report.bytes;
}

export function partNotice(checkpoint: Snapshot, beneath: Snapshot[]): string {
  const whole = beneath.find((each) => sourceSetOf(each) === sourceSetOf(checkpoint));
  const part = `The backup of ${labelOf(checkpoint)} was not finished, so this is only a part: the files that it had stored by ${formatDate(checkpoint.time)}`;
  if (!whole) return `${part}. The others never reached the holders.`;
  return `${part}, and all others as in the snapshot of ${formatDate(whole.time)}. For that snapshot alone: dibs restore ${whole.id.slice(0, 8)} --to DIR`;
}
