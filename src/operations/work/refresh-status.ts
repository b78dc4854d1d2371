import { DibsError } from '../../base/errors.js';
import { type Call, type Context, holderWaitOf } from '../call.js';

/** Asks the holders and the finders what they have, unless a daemon runs: its view of them is already current. */
export async function refreshUnlessDaemon({ node, daemon }: Context, call: Call): Promise<void> {
  if (daemon) return;
  await node.goOnline();
  await node.grid.refresh(call.signal);
  await node.finderEvidence.settle(call.signal);
  await node.loadCatalog(holderWaitOf(call, 0)).catch((error: unknown) => {
    // `status` itself says that the catalog is not whole.
    if (!(error instanceof DibsError) || call.signal.aborted) throw error;
  });
}
