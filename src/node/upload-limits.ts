import type { Bandwidth } from '../config/bandwidth.js';
import type { DibsNode } from './node.js';

const capsOfNodes = new WeakMap<DibsNode, Set<{ bandwidth: Bandwidth }>>();

/**
 * Holds the node's uploads to a job's rate. Shards do not say whose they are, so the lowest rate in force counts.
 * @returns What to call when the job has made its last shard. The cap stays until the holders that are online have them.
 */
export function capUploads(node: DibsNode, bandwidth: Bandwidth): () => void {
  const caps = capsOfNodes.get(node) ?? new Set();
  const cap = { bandwidth };
  capsOfNodes.set(node, caps.add(cap));
  node.uploadCap = () => Math.min(...[...caps].map((each) => each.bandwidth(node.env.clock.now())));
  const lift = (): void => void caps.delete(cap);
  return () =>
    void (bandwidth(node.env.clock.now()) < Infinity ? node.grid.flush(node.closing).then(lift, lift) : lift());
}
