import { formatDate } from '../../base/dates.js';
import { plural } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import type { RepairResult } from '../../grid/grid.js';
import type { AfterRepair } from '../../status/after-repair.js';
import type { Resent } from './repair-node.js';

// A repair in words, the same for the command line and the dashboard.

const SNAPSHOTS_NAMED = 10;

/** A daemon that is older than the command gives only the fields of `RepairResult`. */
type Repaired = RepairResult & Partial<AfterRepair & { resent: Resent; waitingShards: number }>;

/** What was sent. */
export function* sentLines({
  refilled,
  recoded,
  sentBytes,
  deferred,
  resent,
  waitingShards,
}: Repaired): Generator<string> {
  if (refilled + recoded > 0)
    yield `Refilled ${plural(refilled, 'pack')} and recoded ${recoded}: ${formatSize(sentBytes)} of shards.`;
  if (resent?.sentBytes) {
    const files = `${plural(resent.files, 'file')} (${formatSize(resent.bytes)})`;
    const what = resent.files > 0 ? files : 'the records of the snapshots';
    yield `Sent ${what} again from this machine: ${formatSize(resent.sentBytes)} of shards.`;
  } else if (refilled + recoded === 0) {
    yield 'No shard was rebuilt.';
  }
  for (const problem of resent?.problems ?? []) yield `Not sent again: ${problem}`;
  if (deferred > 0) yield `${plural(deferred, 'pack')} must wait for holders or room.`;
  if (waitingShards) yield `Not yet with their holders: ${plural(waitingShards, 'shard')} in the outbox.`;
}

/** Which snapshots are whole. Nothing, if no snapshot is or was damaged. */
export function* snapshotLines({ stillDamaged = [], newestIsWhole, resent }: Repaired): Generator<string> {
  if (stillDamaged.length === 0 && !resent?.sentBytes) return;
  if (newestIsWhole) yield 'The newest snapshot of each source is whole.';
  else if (newestIsWhole === null) yield 'The newest snapshot is not known to be whole at the holders yet.';
  for (const { id, time, job, isNewest } of stillDamaged.slice(0, SNAPSHOTS_NAMED)) {
    const which = isNewest ? `the newest of ${job}` : job;
    yield `Still damaged: snapshot ${id.slice(0, 8)} of ${formatDate(time)} (${which}).`;
  }
  const others = stillDamaged.slice(SNAPSHOTS_NAMED);
  const newest = others.filter(({ isNewest }) => isNewest).length;
  if (others.length > 0)
    yield `Still damaged: ${others.length} more${newest > 0 ? `, with the newest of ${plural(newest, 'source')}` : ''}.`;
}
