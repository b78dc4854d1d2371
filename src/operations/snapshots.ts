import { z } from 'zod';
import { filterSnapshots, isLatest, selectSnapshot } from '../backup/format/snapshot.js';
import type { PruneResult } from '../backup/maintain/prune.js';
import { commit } from '../backup/repository/commit.js';
import { DibsError } from '../base/errors.js';
import { holderWaitOf } from './call.js';
import { snapshotJson, type SnapshotJson } from './json.js';
import { operation } from './operation.js';
import { flag, SNAPSHOT_QUERY, timestamp } from './params.js';
import { snapshotsOf, withCheckpoints } from './work/choose-snapshots.js';
import { dropUnfinished, unfinishedAsSnapshots } from './work/drop-unfinished.js';
import { pruneNode } from './work/prune-node.js';
import { settle } from './work/settle.js';

export type PruneJson = Omit<PruneResult, 'decisions'> & {
  snapshots: (SnapshotJson & { keep: boolean; reasons: string[] })[];
};

/** Drops the snapshots that retention does not keep, and frees their space. */
export const prune = operation({
  callers: ['command', 'job'],
  params: {
    dryRun: flag,
    force: flag,
    /** Leave the packs that nothing names to the next prune. One by hand deletes them. */
    keepUnfinished: flag,
  },
  async run(context, { dryRun, force, keepUnfinished }, call): Promise<PruneJson> {
    const { node } = context;
    if (node.state.value.paused && !dryRun)
      throw new DibsError('Retention is paused after the recovery. When your files are in place: dibs resume');
    const { head } = node.grid;
    const { decisions, ...totals } = await pruneNode(node, {
      ...holderWaitOf(call),
      dryRun,
      force,
      keepUnfinished,
      onNotice: (message) => call.notice(message),
      onMarked: (done, total) => call.progress({ label: 'Finding what is still needed', done, total, unit: 'packs' }),
      onPruned: (done, total) => call.progress({ label: 'Freeing space', done, total, unit: 'packs' }),
    });
    if (!dryRun) await settle(context, call);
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
  async run(context, { action, force, ...query }, call): Promise<SnapshotJson[]> {
    const { node } = context;
    const { grid, repository } = node;
    const whole = await snapshotsOf(node, call);
    const all = [...whole, ...unfinishedAsSnapshots(repository)];
    const choose = (snapshot: string) => selectSnapshot(isLatest({ snapshot }) ? whole : all, { ...query, snapshot });
    const chosen = [...new Set(query.snapshots.map(choose))];
    const unfinished = chosen.filter(({ isCheckpoint }) => isCheckpoint);
    const ids = chosen.flatMap(({ id, isCheckpoint }) => (isCheckpoint ? [] : id));
    if (unfinished[0] && (action === 'pin' || action === 'unpin'))
      throw new DibsError(
        `${unfinished[0].id.slice(0, 8)} is an unfinished backup. Only a whole snapshot can be pinned.`,
      );
    if (action !== 'look') {
      await node.prepareToWrite(holderWaitOf(call), action === 'remove' && ids.length > 0 ? 'shards' : 'root');
      for (const each of unfinished) await dropUnfinished(node, each, call.signal);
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
      await settle(context, call);
    }
    return chosen.map((snapshot) => snapshotJson(snapshot, grid.head));
  },
});

/** The snapshots, oldest first. */
export const snapshots = operation({
  callers: ['command', 'dashboard', 'library'],
  params: { ...SNAPSHOT_QUERY, checkpoints: flag },
  async run({ node }, query, call): Promise<SnapshotJson[]> {
    const whole = await snapshotsOf(node, call);
    if (!query.checkpoints && node.repository.catalog.checkpoints.size > 0)
      call.notice('An unfinished backup has stored some files. To list that too: dibs snapshots --checkpoints');
    return filterSnapshots(query.checkpoints ? withCheckpoints(node.repository) : whole, query).map((snapshot) =>
      snapshotJson(snapshot, node.grid.head),
    );
  },
});
