import type { HolderWait } from '../base/pack-store.js';
import { outOfReach } from '../finder/client/dead-finders.js';
import type { NodeWith } from '../node/parts.js';
import { type Call, holderWaitOf } from '../operations/call.js';
import { isPassive } from '../peer/contracts/contracts.js';

type WaitingNode = NodeWith<'contracts' | 'finders' | 'listenProblem' | 'settings'>;

/** Whether a passive peer's call could arrive: at this machine's port, or through a relay. */
async function takesCalls({ finders, listenProblem, settings }: WaitingNode, signal: AbortSignal): Promise<boolean> {
  return (!!settings.listen && !listenProblem) || finders.takesRelayedCalls(signal);
}

/**
 * How a recovered node, which must be online, waits for absent holders. By default a passive peer gets a whole
 * `poll_interval` to call. After a fire that took the relay, that would only put off the message that names it. So
 * there is no wait unless a call could arrive or the user asks for one, and a wait begins by naming dead finders.
 */
export async function recoveryWaitOf(node: WaitingNode, call: Call, waitMs: number | undefined): Promise<HolderWait> {
  const isInVain =
    waitMs === undefined && node.contracts.value.peers.some(isPassive) && !(await takesCalls(node, call.signal));
  const notice = (message: string): void => {
    const dead = node.finders.dead();
    call.notice(dead.length > 0 ? `${message} ${outOfReach(dead, 'a peer')}` : message);
  };
  return holderWaitOf({ signal: call.signal, notice }, isInVain ? 0 : waitMs);
}
