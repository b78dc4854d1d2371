import { TOO_FEW_ONLINE } from '../backup/maintain/prune.js';
import { HOUR, MINUTE } from '../base/clock.js';
import { isDue } from '../base/dates.js';
import { Interrupted, messageOf, Paused } from '../base/errors.js';
import { Changes, withController } from '../base/waiting.js';
import type { NodeWith } from '../node/parts.js';
import { pruneNode, PRUNING } from '../operations/work/prune-node.js';
import { repairNode, resendLost } from '../operations/work/repair-node.js';
import type { BackupNode } from '../operations/work/run-backup.js';
import { Scrubber } from './scrubber.js';
import { Ticker } from './ticker.js';

type UpkeepNode = BackupNode &
  NodeWith<
    | 'activeRestores'
    | 'config'
    | 'configChanges'
    | 'damage'
    | 'directory'
    | 'held'
    | 'jobs'
    | 'network'
    | 'noteFailure'
    | 'scrubCursors'
  >;

const FIRST_RETRY_MS = MINUTE;
const LONGEST_RETRY_MS = HOUR;
/**
 * How long repair waits for a restore. Repair would take half the bandwidth, and the restore needs the same shards
 * before another holder fails.
 */
const RESTORE_FIRST_MS = 10 * MINUTE;

/** Changes whenever a round of repair may find something new to do. */
function repairSignature({ grid, config, env }: NodeWith<'config' | 'env' | 'grid'>): string {
  const hour = Math.floor(env.clock.elapsed() / HOUR);
  return JSON.stringify([grid.maintenance.repairInputs, grid.arrivals, config.text, hour]);
}

/** Runs a step of upkeep with a signal that aborts when the node closes, or the user pauses it. */
function untilPaused(
  { closing, pause }: NodeWith<'closing' | 'pause'>,
  step: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  return withController([closing], (controller) => {
    const stopListening = pause.changes.listen(() => pause.terms && controller.abort(new Paused('It was paused.')));
    return step(controller.signal).finally(stopListening);
  });
}

/**
 * Runs repair, audits, pruning and scrubbing until the node closes. Each has its own loop, so none waits for another.
 * @param woken Ends the pause after a failure early.
 */
export async function runUpkeep(node: UpkeepNode, ticker = new Ticker(node), woken = new Changes()): Promise<void> {
  const { grid, env, closing: signal } = node;
  // Runs `step` at every tick. After a failure it pauses instead, twice as long each time, up to a limit.
  const repeat = async (label: string, step: (signal: AbortSignal) => Promise<void>): Promise<void> => {
    for (let pauseMs = 0; !signal.aborted;) {
      try {
        // `until` tests its condition once before it waits. This one holds from the second test on, which is the first
        // notification.
        let checks = 0;
        await (pauseMs > 0
          ? woken.until(() => checks++ > 0, { signal, limit: { clock: env.clock, ms: pauseMs } })
          : ticker.next());
        if (!node.pause.terms) await untilPaused(node, step);
        pauseMs = 0;
      } catch (err) {
        if (signal.aborted) return;
        if (err instanceof Paused) continue;
        env.log.error({ err }, `${label} failed`);
        await node.noteFailure(err);
        pauseMs = Math.min(LONGEST_RETRY_MS, Math.max(FIRST_RETRY_MS, 2 * pauseMs));
      }
    }
  };

  let repairedSignature = '';
  let postponedAt: number | undefined;
  const repair = async (signal: AbortSignal): Promise<void> => {
    // Just after this machine wakes, a holder that has not been heard yet looks long absent. Repair and pruning would
    // code everything anew for fewer holders and delete what the others have, so both wait for it.
    if (grid.maintenance.isCallDue()) return;
    const signature = repairSignature(node);
    // Planning a repair is costly, so a round is skipped if nothing has changed since the last.
    if (signature === repairedSignature || grid.maintenance.isFirstCheckRunning) return;
    if (node.activeRestores > 0) {
      postponedAt ??= env.clock.now();
      if (!isDue(postponedAt, RESTORE_FIRST_MS, env.clock.now())) return;
    }
    postponedAt = undefined;
    await node
      .loadCatalog({ signal, waitMs: 0 })
      .catch((err: unknown) => env.log.warn({ err }, 'The catalog is not whole yet'));
    if (grid.mayWrite) {
      await repairNode(node, { signal, onDemand: false });
      await resendLost(node, signal);
    }
    await grid.saveHolderRecords();
    repairedSignature = signature;
  };

  const audit = async (signal: AbortSignal): Promise<void> => {
    for await (const result of grid.maintenance.auditDue(node.settings['audit.every'], signal)) {
      env.log[result.outcome === 'failed' ? 'warn' : 'info'](result, 'Audited a holder');
    }
  };

  // A prune that had to wait for holders is tried again when one arrives, and each hour.
  let postponedSignature = '';
  const pruneIfDue = async (signal: AbortSignal): Promise<void> => {
    const { paused, lastPrune } = node.state.value;
    const signature = `${grid.arrivals} ${Math.floor(env.clock.elapsed() / HOUR)}`;
    if (
      grid.maintenance.isCallDue() ||
      paused ||
      signature === postponedSignature ||
      !grid.mayWrite ||
      !grid.view.holders.some(({ isConnected }) => isConnected) ||
      !isDue(lastPrune, node.settings['prune.every'], env.clock.now())
    )
      return;
    const { postponed } = await pruneNode(node, { signal, waitMs: 0, keepUnfinished: true }).catch(
      async (error: unknown) => {
        // A prune that keeps failing lets the holders fill up. Few users read the log, so `status` shows it too.
        const trouble = `The last prune failed. ${messageOf(error)}`;
        if (!(error instanceof Interrupted || error instanceof Paused) && grid.mayWrite)
          await node.state.updateBestEffort(({ backupTrouble }) => void (backupTrouble[PRUNING] = trouble));
        throw error;
      },
    );
    if (postponed === TOO_FEW_ONLINE) postponedSignature = signature;
  };

  const scrubber = new Scrubber(node);

  await Promise.all([
    repeat('Repair', repair),
    repeat('An audit', audit),
    repeat('Pruning', pruneIfDue),
    repeat('Scrubbing', () => scrubber.scrubIfDue()),
  ]);
}
