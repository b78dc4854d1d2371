import { MINUTE } from '../base/clock.js';
import type { Inventory } from './inventory.js';

/** Much longer than the pulse: with such a gap between two looks, the machine has slept. */
const SLEEP_MS = MINUTE;
const LATE_CALL_MS = MINUTE;

const looks = new WeakMap<Inventory, { lookedAt: number; wokeAt: number }>();

/**
 * A passive holder cannot call a node that is off or asleep, and then seems to have been away for all that time. This
 * says whether such a holder has yet to get its chance. A daemon asks at every pulse, which is how a sleep is noticed.
 */
export function isCallDue(inventory: Inventory): boolean {
  const { roster, settings, env } = inventory;
  const now = env.clock.now();
  const last = looks.get(inventory);
  const wokeAt = last && Math.abs(now - last.lookedAt) <= SLEEP_MS ? last.wokeAt : now;
  looks.set(inventory, { lookedAt: now, wokeAt });
  const { pollIntervalMs } = settings();
  if (now - wokeAt > pollIntervalMs + LATE_CALL_MS) return false;
  return roster.members
    .filter(({ passive, presence }) => passive && (presence === 'offline' || presence === 'connecting'))
    .some((member) => roster.absentMs(member) > pollIntervalMs);
}
