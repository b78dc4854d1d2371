import { selectSnapshot, type SnapshotQuery } from '../backup/format/snapshot.js';
import type { PruneResult } from '../backup/maintain/prune.js';
import type { Salvage } from '../backup/maintain/salvage-catalog.js';
import { commit } from '../backup/repository/commit.js';
import { DibsError } from '../base/errors.js';
import type { HolderId } from '../base/ids.js';
import { type JsonPath, jsonPath } from '../base/raw-path.js';
import type { AuditResult, RepairResult } from '../grid/grid.js';
import type { DibsNode } from '../node/node.js';
import { assess, type Protection } from '../status/protection.js';
import { summaryOf } from '../status/status.js';
import { snapshotsOf } from './browse.js';
import { type Call, type Context, holderWaitOf } from './call.js';
import { snapshotJson, type SnapshotJson } from './json.js';
import { pruneNode } from './work/prune-node.js';
import { acceptCatalogLoss, repairNode, resendLost } from './work/repair-node.js';

interface Outcome {
  protection: Protection;
  canLose: number;
  summary: string;
  lostFiles: JsonPath[];
}

async function outcomeOf(node: DibsNode): Promise<Outcome> {
  const assessment = await assess(node);
  const { protection, canLose, damage } = assessment;
  return { protection, canLose, summary: summaryOf(node, assessment), lostFiles: damage.paths.map(jsonPath) };
}

export async function audit(
  { node }: Context,
  params: { all?: boolean; waitMs?: number },
  call: Call,
): Promise<Outcome & { holders: AuditResult[] }> {
  const { grid } = node;
  if (!grid.view.hasHolders) throw new DibsError('There are no peers yet, so there is nothing to audit.');
  await node.goOnline();
  await grid.refresh(call.signal);
  await node.loadCatalog(holderWaitOf(call));
  const results = new Map<HolderId, AuditResult>();
  const isUnheard = (id: HolderId): boolean => (results.get(id)?.outcome ?? 'offline') === 'offline';
  do {
    const since = grid.arrivals;
    for (const [id, result] of await grid.maintenance.audit(isUnheard, params.all ?? false, call.signal))
      results.set(id, result);
    const packs = params.waitMs ? node.repository.catalog.needed() : [];
    if (packs.length === 0 || !(await grid.waitForHolders(packs, since, holderWaitOf(call, params.waitMs)))) break;
  } while (grid.view.holders.some(({ id }) => isUnheard(id)));
  const unheard = { outcome: 'offline', shards: 0, passed: 0, lostShards: 0, bytes: 0 } as const;
  return {
    holders: grid.view.holders.map(({ id, name }) => results.get(id) ?? { name, ...unheard }),
    ...(await outcomeOf(node)),
  };
}

/** @param params `acceptLoss` gives up the parts of the catalog that no holder can bring back. */
export async function repair(
  { node }: Context,
  params: { acceptLoss?: boolean },
  call: Call,
): Promise<RepairResult & Outcome & { salvage?: Salvage }> {
  const { signal } = call;
  const salvage = params.acceptLoss ? await acceptCatalogLoss(node, holderWaitOf(call)) : undefined;
  await node.prepareToWrite(holderWaitOf(call));
  const total: RepairResult = { refilled: 0, recoded: 0, sentBytes: 0, deferred: 0 };
  const onProgress = (done: number, packs: number): void =>
    call.progress({ label: 'Repairing', done, total: packs, unit: 'packs' });
  // Reading for a repair can bring more bad shards to light, and a whole pack may then be due for a wider code.
  for (let round = 0, busy = true; busy && round < 4; round++) {
    await node.grid.flush(signal);
    const { refilled, recoded, sentBytes, deferred } = await repairNode(node, { signal, now: true, onProgress });
    Object.assign(total, {
      refilled: total.refilled + refilled,
      recoded: total.recoded + recoded,
      sentBytes: total.sentBytes + sentBytes,
      deferred,
    });
    busy = refilled + recoded > 0;
  }
  await resendLost(node, signal);
  await node.grid.flush(signal);
  return { ...total, salvage, ...(await outcomeOf(node)) };
}

export type PruneJson = Omit<PruneResult, 'decisions'> & {
  snapshots: (SnapshotJson & { keep: boolean; reasons: string[] })[];
};

export async function prune(
  { node }: Context,
  { dryRun, force }: { dryRun?: boolean; force?: boolean },
  call: Call,
): Promise<PruneJson> {
  if (node.state.value.paused && !dryRun)
    throw new DibsError('Retention is paused after the recovery. When your files are in place: dibs resume');
  const { head } = node.grid;
  const { decisions, ...totals } = await pruneNode(node, { ...holderWaitOf(call), dryRun, force });
  if (!dryRun) await node.grid.flush(call.signal);
  const snapshots = decisions.map(({ snapshot, reasons }) => ({
    ...snapshotJson(snapshot, head),
    keep: reasons.length > 0,
    reasons: reasons.length > 0 ? reasons : ['no rule keeps it'],
  }));
  return { snapshots, ...totals };
}

export interface SnapshotChange extends Omit<SnapshotQuery, 'snapshot'> {
  snapshots: string[];
  action: 'look' | 'remove' | 'pin' | 'unpin';
  force?: boolean;
}

export async function changeSnapshots(
  { node }: Context,
  { action, force, ...query }: SnapshotChange,
  call: Call,
): Promise<SnapshotJson[]> {
  const { grid, repository } = node;
  const all = await snapshotsOf(node, call);
  const chosen = [...new Set(query.snapshots.map((snapshot) => selectSnapshot(all, { ...query, snapshot })))];
  const ids = chosen.map(({ id }) => id);
  if (action !== 'look') {
    await node.prepareToWrite(holderWaitOf(call));
    const decide = () => {
      const gone = ids.find((id) => !repository.catalog.snapshots.some((snapshot) => snapshot.id === id));
      if (gone) throw new DibsError(`Snapshot ${gone.slice(0, 8)} has just been removed.`);
      return action === 'remove'
        ? { removeSnapshots: ids }
        : { pins: Object.fromEntries(ids.map((id) => [id, action === 'pin' ? 'by hand' : undefined])) };
    };
    await commit(repository, decide, { signal: call.signal, replacement: true, force });
    await node.state.update((file) => void (ids.includes(file.alarm?.snapshot ?? '') && delete file.alarm));
    await grid.flush(call.signal);
  }
  return chosen.map((snapshot) => snapshotJson(snapshot, grid.head));
}
