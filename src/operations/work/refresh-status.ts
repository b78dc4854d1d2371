import { DibsError } from '../../base/errors.js';
import { type Call, type Context, holderWaitOf } from '../call.js';

/** A daemon keeps in touch with the holders, so its view of them needs no refreshing for a quick look. */
export async function refreshUnlessDaemon(context: Context, call: Call): Promise<void> {
  if (!context.daemon) await refreshStatus(context, call);
}

/** Asks the holders and the finders what they have. */
export async function refreshStatus({ node }: Context, call: Call): Promise<void> {
  await node.goOnline();
  await node.grid.refresh(call.signal);
  await node.finderEvidence.settle(call.signal);
  await node.loadCatalog(holderWaitOf(call, 0)).catch((error: unknown) => {
    // `status` itself says that the catalog is not whole.
    if (!(error instanceof DibsError) || call.signal.aborted) throw error;
  });
}
