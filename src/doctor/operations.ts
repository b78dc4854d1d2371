import { startTransport } from '../node/system.js';
import { operation } from '../operations/operation.js';
import { openWaysOf } from '../status/kit-ways.js';
import { checkCalls } from './check-calls.js';
import type { Finding } from './check.js';

/** Whether peers can dial this node. Only a daemon takes calls for long enough to know. */
export const doctorCalls = operation({
  callers: ['command'],
  params: {},
  run({ node }, _, call): Promise<Finding> {
    return checkCalls(node, startTransport, call.signal);
  },
});

/** Every way in which a kit could lead to a holder now. */
export const doctorWays = operation({
  callers: ['command'],
  params: {},
  run({ node }): Promise<string[]> {
    return Promise.resolve(openWaysOf(node));
  },
});
