import { openNodeIn } from './library/open-node.js';
import type { Dibs, OpenOptions } from './library/types.js';

export { DibsError, Interrupted, UsageError } from './base/errors.js';
export type * from './library/types.js';

/**
 * Opens a node that `dibs init` made. If its daemon runs, that does the work. Otherwise this process has the node
 * until `close`, and serves the `dibs` command meanwhile.
 */
export function openNode(options: OpenOptions = {}): Promise<Dibs> {
  return openNodeIn(options);
}
