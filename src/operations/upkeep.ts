import type { Salvage } from '../backup/maintain/salvage-catalog.js';
import { DibsError } from '../base/errors.js';
import type { HolderId } from '../base/ids.js';
import { type JsonPath, jsonPath } from '../base/raw-path.js';
import type { AuditResult, RepairResult } from '../grid/grid.js';
import { type AfterRepair, afterRepair } from '../status/after-repair.js';
import { assess, type Assessment, type Protection } from '../status/protection.js';
import { type ShownVerdict, shownVerdictFrom } from '../status/status.js';
import { summaryOf } from '../status/summary.js';
import { type Context, holderWaitOf } from './call.js';
import { operation } from './operation.js';
import { flag, milliseconds } from './params.js';
import { acceptCatalogLoss, repairNode, resendLost, type Resent } from './work/repair-node.js';
import { type ConflictJson, conflictJson, endingOfCheck } from './work/replaced-copy.js';

const MAX_REPAIR_ROUNDS = 4;

interface ProtectionJson extends ShownVerdict {
  protection: Protection;
  canLose: number;
  summary: string;
  lostFiles: JsonPath[];
}

async function protectionJson({ node, daemon }: Context, assessment: Assessment): Promise<ProtectionJson> {
  const { protection, canLose, damage } = assessment;
  return {
    ...(await shownVerdictFrom(node, assessment, daemon?.facts())),
    protection,
    canLose,
    summary: summaryOf(node, assessment),
    lostFiles: damage.paths.map(jsonPath),
  };
}

/** Has each holder prove that it still has our shards. With `all`, every byte is fetched. */
export const audit = operation({
  callers: ['command', 'dashboard', 'job'],
  params: { all: flag, waitMs: milliseconds.optional() },
  async run(context, params, call): Promise<ProtectionJson & ConflictJson & { holders: AuditResult[] }> {
    const { node } = context;
    const { grid } = node;
    if (!grid.view.hasHolders) throw new DibsError('There are no peers yet, so there is nothing to audit.');
    node.pause.warnIfCutOff(call);
    await node.goOnline();
    await grid.refresh(call.signal);
    await node.loadCatalog(holderWaitOf(call));
    const results = new Map<HolderId, AuditResult>();
    const isUnheard = (id: HolderId): boolean => (results.get(id)?.outcome ?? 'offline') === 'offline';
    // With `waitMs`, holders that were offline are audited as they arrive, until all have answered or a wait runs out.
    do {
      const since = grid.arrivals;
      for (const [id, result] of await grid.maintenance.audit(isUnheard, params.all ?? false, call.signal))
        results.set(id, result);
      const packs = params.waitMs ? grid.view.neededGroups().map(({ sample }) => sample) : [];
      if (packs.length === 0 || !(await grid.waitForHolders(packs, since, holderWaitOf(call, params.waitMs)))) break;
    } while (grid.view.holders.some(({ id }) => isUnheard(id)));
    // A session that broke off may have been dead for a while. Only a new call shows what has become of its holder.
    if ([...results.keys()].some(isUnheard)) await grid.callAbsent(call.signal);
    const unheard = { outcome: 'offline', shards: 0, passed: 0, lostShards: 0, bytes: 0 } as const;
    return {
      holders: grid.view.holders.map(({ id, name }) => results.get(id) ?? { name, ...unheard }),
      ...(await protectionJson(context, await assess(node))),
      ...conflictJson(node),
    };
  },
  ending(result) {
    const { holders, protection } = result;
    const outcomes = holders.map(({ outcome }) => outcome);
    if (outcomes.includes('failed') || !outcomes.includes('passed') || protection === 'lost') return 'damaged';
    // Every holder may pass for what it has, while the newest snapshot cannot be recovered from them.
    if (outcomes.includes('offline') || protection === 'pending') return 'partial';
    return endingOfCheck(result, protection === 'degraded' ? 'degraded' : 'done');
  },
});

/** Rebuilds missing shards now, and sends again what the holders have lost and this machine still has. */
export const repair = operation({
  callers: ['command', 'dashboard'],
  params: {
    /** Give up the parts of the catalog that no holder can bring back. */
    acceptLoss: flag,
  },
  async run(
    context,
    params,
    call,
  ): Promise<
    RepairResult & ProtectionJson & AfterRepair & { salvage?: Salvage; resent: Resent; waitingShards: number }
  > {
    const { node } = context;
    const { signal } = call;
    const salvage = params.acceptLoss ? await acceptCatalogLoss(node, holderWaitOf(call)) : undefined;
    await node.prepareToWrite(holderWaitOf(call));
    if (node.locks.repair.isTaken) call.notice('Waiting for the repair that is under way.');
    const total: RepairResult = { refilled: 0, recoded: 0, sentBytes: 0, deferred: 0 };
    const onProgress = (done: number, packs: number): void =>
      call.progress({ label: 'Repairing', done, total: packs, unit: 'packs' });
    // Reading for a repair can bring more bad shards to light, and a whole pack may then be due for a wider code.
    for (let round = 0, busy = true; busy && round < MAX_REPAIR_ROUNDS; round++) {
      await node.grid.flush(signal);
      const { refilled, recoded, sentBytes, deferred } = await repairNode(node, { signal, onDemand: true, onProgress });
      total.refilled += refilled;
      total.recoded += recoded;
      total.sentBytes += sentBytes;
      total.deferred = deferred;
      busy = refilled + recoded > 0;
    }
    const resent = await resendLost(node, signal);
    await node.grid.flush(signal);
    const assessment = await assess(node);
    const left = { waitingShards: node.grid.view.outbox.shards, ...afterRepair(node, assessment) };
    return { ...total, salvage, resent, ...left, ...(await protectionJson(context, assessment)) };
  },
  ending({ protection, salvage }) {
    if (protection === 'lost') return 'damaged';
    if (salvage || protection === 'pending' || protection === 'degraded') return 'partial';
    return protection === 'none' ? 'caution' : 'done';
  },
});
