import { z } from 'zod';
import { filterSnapshots, selectSnapshot } from '../backup/format/snapshot.js';
import type { PruneResult } from '../backup/maintain/prune.js';
import { commit } from '../backup/repository/commit.js';
import { DibsError } from '../base/errors.js';
import { holderWaitOf } from './call.js';
import { snapshotJson, type SnapshotJson } from './json.js';
import { operation } from './operation.js';
import { flag, SNAPSHOT_QUERY, timestamp } from './params.js';
import { snapshotsOf } from './work/choose-snapshots.js';
import { pruneNode } from './work/prune-node.js';

export type PruneJson = Omit<PruneResult, 'decisions'> & {
  snapshots: (SnapshotJson & { keep: boolean; reasons: string[] })[];
};

/** Drops the snapshots that retention does not keep, and frees their space. */
export const prune = operation({
  callers: ['command', 'job'],
  params: {
    dryRun: flag,
    force: flag,
    /** Leave the packs of a backup that has not finished, which a prune by hand deletes. */
    keepUnfinished: flag,
  },
  async run({ node }, { dryRun, force, keepUnfinished }, call): Promise<PruneJson> {
    if (node.state.value.paused && !dryRun)
      throw new DibsError('Retention is paused after the recovery. When your files are in place: dibs resume');
    const { head } = node.grid;
    const { decisions, ...totals } = await pruneNode(node, { ...holderWaitOf(call), dryRun, force, keepUnfinished });
    if (!dryRun) await node.grid.flush(call.signal);
    const snapshots = decisions.map(({ snapshot, reasons }) => ({
      ...snapshotJson(snapshot, head),
      keep: reasons.length > 0,
      reasons: reasons.length > 0 ? reasons : ['no rule keeps it'],
    }));
    return { snapshots, ...totals };
  },
  ending: ({ postponed }) => (postponed ? 'partial' : 'done'),
});

/** Removes, pins or unpins snapshots. `look` only finds them, so that the user can be asked first. */
export const changeSnapshots = operation({
  callers: ['command'],
  params: {
    snapshots: z.array(z.string()),
    job: z.string().optional(),
    at: timestamp.optional(),
    action: z.enum(['look', 'remove', 'pin', 'unpin']),
    force: flag,
  },
  async run({ node }, { action, force, ...query }, call): Promise<SnapshotJson[]> {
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
      await node.state.update((file) => {
        if (ids.includes(file.alarm?.snapshot ?? '')) delete file.alarm;
      });
      await grid.flush(call.signal);
    }
    return chosen.map((snapshot) => snapshotJson(snapshot, grid.head));
  },
});

/** The snapshots, oldest first. */
export const snapshots = operation({
  callers: ['command', 'dashboard', 'library'],
  params: SNAPSHOT_QUERY,
  async run({ node }, query, call): Promise<SnapshotJson[]> {
    return filterSnapshots(await snapshotsOf(node, call), query).map((snapshot) =>
      snapshotJson(snapshot, node.grid.head),
    );
  },
});
