import { SECOND } from '../../base/clock.js';
import { withController } from '../../base/waiting.js';
import type { NodeWith } from '../../node/parts.js';
import type { Call } from '../call.js';

/** How long a command waits for shards that are not its own, if a daemon is there to go on sending them. */
const OTHERS_SHARDS_MS = 5 * SECOND;

const MANY_PACKS = 1000;

type Reporting = Pick<Call, 'signal' | 'progress'>;

/** Waits until the holders that are online have the root and the backup's shards, and shows how the outbox empties. */
export async function flushReporting(
  { grid }: NodeWith<'grid'>,
  call: Reporting,
  awaitsDeletions = false,
): Promise<void> {
  let mostQueued = 0;
  const toDelete = awaitsDeletions ? grid.view.packsToDelete : 0;
  const stopReporting = grid.changes.listen(() => {
    const queued = grid.view.outbox.bytes;
    mostQueued = Math.max(mostQueued, queued);
    if (mostQueued > 0) call.progress({ label: 'Sending the outbox', done: mostQueued - queued, total: mostQueued });
    else if (toDelete > MANY_PACKS)
      call.progress({
        label: 'Telling the holders',
        done: Math.max(0, toDelete - grid.view.packsToDelete),
        total: toDelete,
        unit: 'packs',
      });
  });
  await grid.flush(call.signal, { awaitsDeletions }).finally(stopReporting);
}

/**
 * For the end of a command that has changed little but the root, such as a pin or a new contract. It waits until the
 * holders have the root. What else is due to them may take hours, so that is left to the daemon, if there is one.
 */
export async function settle(
  { node, daemon }: { node: NodeWith<'env' | 'grid'>; daemon?: object },
  call: Reporting,
): Promise<void> {
  if (!daemon) return flushReporting(node, call, true);
  await withController([call.signal], async (controller) => {
    const cancelTimer = node.env.clock.after(OTHERS_SHARDS_MS, () => controller.abort());
    await node.grid
      .flush(controller.signal)
      .catch(() => undefined)
      .finally(cancelTimer);
  });
  await node.grid.flushRoot(call.signal);
}
