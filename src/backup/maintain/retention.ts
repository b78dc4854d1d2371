import { DAY } from '../../base/clock.js';
import { groupBy } from '../../base/collections.js';
import { type Snapshot, sourceSetOf } from '../format/snapshot.js';

/** Any one rule keeps a snapshot. The periods count those that have a snapshot, so a holiday uses up none. */
export interface KeepRules {
  last: number;
  withinMs: number;
  hourly: number;
  daily: number;
  weekly: number;
  monthly: number;
  yearly: number;
}

/** The rules for the snapshots of a job. None means that nobody knows them any more, and then all stay. */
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
  // No snapshot is later than now, or than one that followed it. That takes the sting out of a date years ahead.
  let ceiling = now;
  const times = set.map(({ time }) => (ceiling = Math.min(ceiling, time)));
  const decisions = set.map((snapshot): Decision => ({ snapshot, reasons: [] }));
  const keep = (index: number, reason: string): unknown => decisions[index]?.reasons.push(reason);

  keep(0, 'the newest');
  const complete = set.findIndex(({ problems }) => problems === 0);
  if (complete > 0) keep(complete, 'the newest that is complete');

  // `keep.within` measures time in which snapshots were made: one gap, whether a holiday or a jump of the clock, uses
  // up at most half of it.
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
      // A snapshot dated ahead is history like any other, but takes no period from the rest.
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
