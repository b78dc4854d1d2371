import { DAY } from '../../base/clock.js';
import { groupBy } from '../../base/collections.js';
import { type Snapshot, sourceSetOf } from '../format/snapshot.js';

/**
 * A snapshot stays if any one rule keeps it. `daily: 7` means the last seven days that have a snapshot, so days without
 * backups do not count. The other periods work the same way.
 */
export interface KeepRules {
  last: number;
  withinMs: number;
  hourly: number;
  daily: number;
  weekly: number;
  monthly: number;
  yearly: number;
}

/**
 * The rules for the snapshots of a job. Undefined if the job is no longer in the config; all its snapshots then stay.
 */
export type RulesOf = (job: string) => KeepRules | undefined;

export interface Decision {
  snapshot: Snapshot;
  /** Why it stays. None means that it goes. */
  reasons: string[];
}

const localDay = (date: Date): number => Date.UTC(date.getFullYear(), date.getMonth(), date.getDate()) / DAY;

const PERIODS = {
  hourly: (date: Date) => localDay(date) * 24 + date.getHours(),
  daily: localDay,
  // 1 January 1970 was a Thursday, and weeks start on Monday.
  weekly: (date: Date) => Math.floor((localDay(date) + 3) / 7),
  monthly: (date: Date) => date.getFullYear() * 12 + date.getMonth(),
  yearly: (date: Date) => date.getFullYear(),
};

/** @param set Newest first. */
function decideSet(
  set: Snapshot[],
  rules: KeepRules | undefined,
  pins: Record<string, string>,
  now: number,
): Decision[] {
  if (!rules) return set.map((snapshot) => ({ snapshot, reasons: ['its job is not in the config'] }));
  // A wrong clock may have dated a snapshot years ahead, which would make those before it look old. So for
  // `keep.within`, each time is capped at now and at the time of the snapshot that followed it.
  let ceiling = now;
  const times = set.map(({ time }) => {
    ceiling = Math.min(ceiling, time);
    return ceiling;
  });
  const decisions = set.map((snapshot): Decision => ({ snapshot, reasons: [] }));
  const keep = (index: number, reason: string): unknown => decisions[index]?.reasons.push(reason);

  keep(0, 'the newest');
  const complete = set.findIndex(({ problems }) => problems === 0);
  if (complete > 0) keep(complete, 'the newest that is complete');

  // Age is counted back from the newest snapshot, and one gap between snapshots adds at most half of `keep.within`.
  // Otherwise a long pause in backups, or a jump of the clock, would expire everything before it at once.
  let ageMs = 0;
  for (const [index, snapshot] of set.entries()) {
    if (index > 0) ageMs += Math.min(times[index - 1]! - times[index]!, rules.withinMs / 2);
    if (pins[snapshot.id] !== undefined) keep(index, `pinned: ${pins[snapshot.id]}`);
    if (index < rules.last) keep(index, 'keep.last');
    if (ageMs < rules.withinMs) keep(index, 'keep.within');
  }
  for (const [name, periodOf] of Object.entries(PERIODS)) {
    const seen = new Set<number>();
    let left = rules[name as keyof typeof PERIODS];
    for (const [index, { time }] of set.entries()) {
      const period = periodOf(new Date(time));
      if (left === 0) break;
      if (seen.has(period)) continue;
      seen.add(period);
      keep(index, `keep.${name}`);
      // A snapshot dated in the future is kept for its period, but does not use up the count and push out real history.
      if (time <= now + DAY) left--;
    }
  }
  return decisions;
}

/** Applies the rules to each source set on its own. Snapshots come, and decisions go, oldest first. */
export function applyRetention(
  snapshots: readonly Snapshot[],
  rules: KeepRules | RulesOf,
  pins: Record<string, string>,
  now: number,
): Decision[] {
  const sets = [...groupBy(snapshots.toReversed(), sourceSetOf).values()];
  return sets
    .flatMap((set) => decideSet(set, typeof rules === 'function' ? rules(set[0]!.job) : rules, pins, now))
    .sort((a, b) => a.snapshot.seq - b.snapshot.seq);
}
