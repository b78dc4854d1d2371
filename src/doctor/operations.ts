import { waysTo } from '../node/kit.js';
import { startTransport } from '../node/system.js';
import type { Call, Context } from '../operations/call.js';
import { checkCalls } from './check-calls.js';
import type { Finding } from './check.js';

/** Only a daemon takes calls for long enough to know. */
function doctorCalls({ node }: Context, _: object, call: Call): Promise<Finding> {
  return checkCalls(node, startTransport, call.signal);
}

/** Every way in which a kit could lead to a holder now. */
function doctorWays({ node }: Context): Promise<string[]> {
  return Promise.resolve(waysTo(node.contracts.value.peers, node.kitRoutes));
}

export const CARE_CALLS = { doctorCalls, doctorWays };
