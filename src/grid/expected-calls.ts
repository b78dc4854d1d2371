import { MINUTE } from '../base/clock.js';
import type { Inventory } from './inventory.js';

/** The daemon asks far more often than this, so a longer gap between two calls means that the machine has slept. */
const SLEEP_MS = MINUTE;
/** How long after its poll interval a holder is still waited for. */
const LATE_CALL_MS = MINUTE;

/**
 * No holder can be heard by a node that is off or asleep. When the node wakes, an absent holder seems to have been away
 * all that time, and repair would recode everything without it. This tells when to wait instead: within a poll interval,
 * a passive holder calls, and any other is dialled again, by which time the node's own line is up.
 */
export class ExpectedCalls {
  #last: { lookedAt: number; wokeAt: number } | undefined;

  constructor(private readonly inventory: Inventory) {}

  /** Whether an absent holder has yet to get its chance. A daemon asks at every tick, which is how a sleep shows. */
  isAnyDue(): boolean {
    const { roster, settings, env } = this.inventory;
    const now = env.clock.now();
    const last = this.#last;
    const wokeAt = last && Math.abs(now - last.lookedAt) <= SLEEP_MS ? last.wokeAt : now;
    this.#last = { lookedAt: now, wokeAt };
    const { pollIntervalMs } = settings();
    if (now - wokeAt > pollIntervalMs + LATE_CALL_MS) return false;
    return roster.members
      .filter(({ presence }) => presence === 'offline' || presence === 'connecting')
      .some((member) => roster.absentMs(member) > Math.max(pollIntervalMs, member.passive ? 0 : SLEEP_MS));
  }
}
