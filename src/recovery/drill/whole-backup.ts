import { join } from 'node:path';
import { type Paths, pathsIn } from '../../config/paths.js';
import { unlessDamaged } from '../../node/damaged-state.js';
import { openContracts } from '../../node/open-state.js';
import type { Call } from '../../operations/call.js';
import type { Peer } from '../../peer/contracts/contracts.js';
import { rebuildNode } from '../rebuild-node.js';
import type { RebuildOptions } from '../recover-options.js';

/** The backup as it is with nothing left out. */
export interface WholeBackup {
  peers: Peer[];
  /** The holders that are known to have nothing newer than the live node, or than `snapshotSeq`. */
  accountedFor: Peer[];
  /** Of the newest root, if the holders were asked. */
  snapshotSeq?: number;
}

/**
 * Learns the holders' names and sites, which a kit does not have. They come from the live node. Without one, a search
 * of its own asks the holders, and no root, address or path that it finds is passed on to the drill's recovery.
 * @param live The state folder of the kit's node, if this machine has it.
 */
export async function wholeBackup(options: RebuildOptions, live: Paths | undefined, call: Call): Promise<WholeBackup> {
  const { env } = options;
  const contracts = live && (await openContracts(live, env).catch(unlessDamaged));
  if (contracts) return { peers: contracts.value.peers, accountedFor: contracts.value.peers };
  call.notice('The kit does not say where the holders stand, so all of them are asked that first.');
  const paths = pathsIn(join(options.paths.top, 'sites'));
  try {
    const { peers, answered, root } = await rebuildNode({ ...options, paths }, call);
    return { peers, accountedFor: peers.filter(({ id }) => answered.has(id)), snapshotSeq: root.head.snapshotSeq };
  } finally {
    await env.disk.remove(paths.top);
  }
}
