import { PATHS_JOB, STDIN_JOB } from '../../backup/format/snapshot.js';
import { prune, type PruneResult, TOO_FEW_ONLINE } from '../../backup/maintain/prune.js';
import type { RulesOf } from '../../backup/maintain/retention.js';
import { DAY } from '../../base/clock.js';
import { isDue } from '../../base/dates.js';
import type { HolderWait } from '../../base/pack-store.js';
import { keepRulesOf } from '../../config/job-settings.js';
import { plainName } from '../../jobs/job.js';
import type { NodeWith } from '../../node/parts.js';
import { pinFormerSources, withFormerSourcesKept } from './former-pins.js';

/** What a prune uses of the node. */
type PruningNode = NodeWith<
  | 'backups'
  | 'config'
  | 'env'
  | 'grid'
  | 'loadCatalog'
  | 'locks'
  | 'prepareToWrite'
  | 'repository'
  | 'settings'
  | 'state'
>;

/** The key in `backupTrouble` under which `status` finds trouble with pruning. */
export const PRUNING = 'pruning';
const PRUNE_GRACE_MS = 7 * DAY;
const PRUNE_OVERDUE =
  `Pruning has waited for over a week, because ${TOO_FEW_ONLINE}. ` +
  'Have them online together, or accept a lower canLose for a while: dibs prune --force';

/** Runs one prune once no other is running. If it has had to wait for holders for too long, `status` says so. */
export function pruneNode(
  node: PruningNode,
  options: HolderWait & {
    dryRun?: boolean;
    force?: boolean;
    keepUnfinished?: boolean;
    onNotice?: (message: string) => void;
    onMarked?: (packs: number, total: number) => void;
    onPruned?: (packs: number, total: number) => void;
  },
): Promise<PruneResult> {
  if (node.locks.prune.isTaken) options.onNotice?.('Waiting for the prune that is under way.');
  return node.locks.prune.run(async () => {
    await (options.dryRun ? node.loadCatalog(options) : node.prepareToWrite(options));
    const rules: RulesOf = (name) =>
      name === PATHS_JOB || name === STDIN_JOB
        ? keepRulesOf(node.settings)
        : node.config.jobs.find((job) => job.task === 'backup' && plainName(job.name) === plainName(name))?.keep;
    const roomBytes = (margin: number): number => node.grid.view.replacementRoom(margin);
    if (!options.dryRun) await pinFormerSources(node, options);
    // After a take-over or a recovery, the catalog is another than the one that was marked.
    const [{ lastMarking }, { writer }] = [node.state.value, node.grid.view.publication];
    const result = await prune(node.repository, rules, {
      ...options,
      roomBytes,
      lastMarking: lastMarking?.writer === writer ? lastMarking : undefined,
      onFinished: (marking) => node.state.update((file) => void (file.lastMarking = { ...marking, writer })),
      mustStay: (each) => node.backups.isTaken(each) || !!node.state.value.recoveredUnfinished?.includes(each.id),
      onWaitingForReaders: () => options.onNotice?.('Waiting for a restore or a check that still reads the old packs.'),
    });
    if (options.dryRun) return { ...result, decisions: withFormerSourcesKept(node, result.decisions) };
    const { decisions, ...totals } = result;
    node.env.log.info({ ...totals, removed: decisions.filter(({ reasons }) => reasons.length === 0).length }, 'Pruned');
    if (result.postponed === TOO_FEW_ONLINE) {
      const isOverdue = isDue(
        node.state.value.lastPrune,
        node.settings['prune.every'] + PRUNE_GRACE_MS,
        node.env.clock.now(),
      );
      if (isOverdue)
        await node.state.updateBestEffort(({ backupTrouble }) => void (backupTrouble[PRUNING] = PRUNE_OVERDUE));
      return result;
    }
    await node.state.update((file) => {
      file.lastPrune = node.env.clock.now();
      delete file.backupTrouble[PRUNING];
    });
    return result;
  }, options.signal);
}
