import type { Call, Context } from '../call.js';
import type { Finding } from '../doctor/check.js';
import { checkCalls } from '../doctor/check-calls.js';
import { waysTo } from '../kit.js';
import { startTransport } from '../system.js';

/** Only a daemon takes calls for long enough to know. */
function doctorCalls({ node }: Context, _: object, call: Call): Promise<Finding> {
  return checkCalls(node, startTransport, call.signal);
}

/** Every way in which a kit could lead to a holder now. */
function doctorWays({ node }: Context): Promise<string[]> {
  return Promise.resolve(waysTo(node.contracts.value.peers, node.reach));
}

export const CARE_CALLS = { doctorCalls, doctorWays };
