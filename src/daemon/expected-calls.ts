import { MINUTE } from '../base/clock.js';
import type { Stock } from '../grid/stock.js';

/** Much longer than the pulse: with such a gap between two looks, the machine has slept. */
const SLEEP_MS = MINUTE;
const LATE_CALL_MS = MINUTE;

/**
 * A passive holder cannot call a node that is off or asleep, and then seems to have been away for all that time.
 * Returns a function, to be called at every pulse, that says whether such a holder has yet to get its chance.
 */
export function expectCalls({ roster, settings, env: { clock } }: Stock): () => boolean {
  let lookedAt = clock.now();
  let wokeAt = lookedAt;
  return () => {
    const now = clock.now();
    if (Math.abs(now - lookedAt) > SLEEP_MS) wokeAt = now;
    lookedAt = now;
    const { pollIntervalMs } = settings();
    if (now - wokeAt > pollIntervalMs + LATE_CALL_MS) return false;
    return roster.members.some(
      (member) => member.passive && member.reach === 'offline' && roster.absentMs(member) > pollIntervalMs,
    );
  };
}
