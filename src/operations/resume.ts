import { z } from 'zod';
import type { Snapshot } from '../backup/format/snapshot.js';
import { formatDate } from '../base/dates.js';
import { DibsError, UsageError } from '../base/errors.js';
import { listed, plural } from '../base/text.js';
import type { KeptHistory, TakeOverHooks } from '../grid/grid.js';
import type { NodeWith } from '../node/parts.js';
import { unreviewedCommands } from '../node/unreviewed-commands.js';
import { addPeer } from '../peer/contracts/contracts.js';
import { type Call, holderWaitOf } from './call.js';
import { operation } from './operation.js';
import { flag } from './params.js';
import { settle } from './work/settle.js';

/** Puts this copy in charge, and tells the caller which of its own snapshots that has cost. */
async function takeOver(
  node: NodeWith<'contracts' | 'goOnline' | 'grid' | 'openSecret' | 'prepareToWrite' | 'repository'>,
  keep: KeptHistory | undefined,
  call: Call,
): Promise<void> {
  const { grid, repository, contracts } = node;
  await node.goOnline();
  await grid.refresh(call.signal);
  let before: Snapshot[] = [];
  const hooks: TakeOverHooks = {
    secret: await node.openSecret(),
    addPeers: (peers) =>
      contracts.update((draft) => {
        for (const peer of peers) if (!draft.peers.some(({ id }) => id === peer.id)) addPeer(draft, peer);
      }),
    withHeadLocked(work) {
      before = repository.catalog.snapshots;
      return repository.headLock.run(work, call.signal);
    },
    async followHead(head) {
      await repository.catalog.recordGeneration(head);
      await repository.catalog.follow(head);
    },
  };

  const result = await grid.takeOver(keep, hooks, call.signal);
  await node.prepareToWrite(holderWaitOf(call));
  if (!result) return;
  if (result.kept === 'this') {
    return call.notice(
      `The snapshots that only the other copy made, up to ${formatDate(result.otherTime)}, are left out. ` +
        'If that machine still exists, restore from it now whatever you need.',
    );
  }
  call.notice(
    "The next backup stores this machine's files. Those that only the other copy had then stay only in earlier " +
      'snapshots, until retention drops them. To keep them, restore them here first: dibs restore --to DIR',
  );
  const kept = new Set(node.repository.catalog.snapshots.map(({ id }) => id));
  const dropped = before.flatMap(({ id, time }) => (kept.has(id) ? [] : `${id.slice(0, 8)} of ${formatDate(time)}`));
  if (dropped.length === 0) return;
  call.notice(
    `The other copy's history lacks ${plural(dropped.length, 'snapshot')} that this one had: ${listed(dropped)}. Back up again now.`,
  );
}

/** Ends the user's pause, or that which follows a recovery, and with `takeOver`, puts this copy of the node in charge. */
export const resume = operation({
  callers: ['command', 'dashboard'],
  params: {
    takeOver: flag,
    /** Whose snapshots go on after a take-over. By default those of the other copy. */
    keep: z.enum(['this', 'other']).optional(),
    /** What `commandsToReview` gave, once the user has agreed to it. */
    reviewed: z.array(z.string()).optional(),
  },
  async run(context, params, call): Promise<{ resumed: boolean; tookOver: boolean }> {
    const { node } = context;
    const { grid } = node;
    if (params.keep && !params.takeOver) throw new UsageError('--keep goes with --take-over.');
    const checkReviewed = (): void => {
      if (unreviewedCommands(node).some((line) => !params.reviewed?.includes(line)))
        throw new DibsError('The recovered settings have commands that you have not seen yet. Run: dibs resume');
    };
    checkReviewed();
    const wasPaused = !!node.pause.terms;
    await node.pause.end();
    await node.goOnline();
    await grid.refresh(call.signal);
    const tookOver = !!grid.conflict && !!params.takeOver;
    await (tookOver ? takeOver(node, params.keep, call) : node.prepareToWrite(holderWaitOf(call)));
    // The config may have been read again while this waited for the holders, so it is checked once more.
    checkReviewed();
    const resumed = wasPaused || node.state.value.paused;
    await node.state.update((file) => void Object.assign(file, { paused: false, mendedWriter: undefined }));
    await settle(context, call);
    return { resumed, tookOver };
  },
});

/** What the recovered settings would run or send away, for the user to see before `resume`. */
export const commandsToReview = operation({
  callers: ['command', 'dashboard'],
  params: {},
  async run({ node }): Promise<string[]> {
    await node.reloadConfig();
    return unreviewedCommands(node);
  },
});
