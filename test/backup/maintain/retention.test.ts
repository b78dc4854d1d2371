import { expect, test } from 'vitest';
import { applyRetention } from '../../../src/backup/maintain/retention.js';
import { DAY, HOUR } from '../../../src/base/clock.js';

const NONE = { last: 0, withinMs: 0, hourly: 0, daily: 0, weekly: 0, monthly: 0, yearly: 0 };
/** Noon, local time, so many days after Monday, 5 January 2026. */
const day = (count) => new Date(2026, 0, 5 + count, 12).getTime();
const days = (count, from = 0) => Array.from({ length: count }, (_, at) => day(from + at));

/** The positions of the snapshots that stay. Each is a time, or fields with one. */
function kept(history, rules, now, pins = {}) {
  const snapshots = history.map((each, seq) => ({
    ...{ id: String(seq), seq, job: 'autoBackup', sources: [], problems: 0 },
    ...(typeof each === 'number' ? { time: each } : each),
  }));
  const decisions = applyRetention(snapshots, { ...NONE, ...rules }, pins, now);
  return decisions.flatMap(({ snapshot, reasons }) => (reasons.length > 0 ? snapshot.seq : []));
}

test('each rule keeps the newest snapshot of its periods, and any one rule is enough', () => {
  const history = days(60);
  expect(kept(history, { last: 3 }, day(60))).toEqual([57, 58, 59]);
  expect(kept(history, { withinMs: 3.5 * DAY }, day(60))).toEqual([56, 57, 58, 59]);
  expect(kept(history, { weekly: 3 }, day(60))).toEqual([48, 55, 59]);
  expect(kept(history, { monthly: 9 }, day(60))).toEqual([26, 54, 59]);
  expect(kept(history, { daily: 2, monthly: 3 }, day(60), { 3: 'by hand' })).toEqual([3, 26, 54, 58, 59]);
  expect(kept([day(-9), day(-8), day(0)], { yearly: 2 }, day(1))).toEqual([1, 2]);
  const hours = [0, 0.5, 1, 1.5, 2].map((count) => day(0) + count * HOUR);
  expect(kept(hours, { hourly: 2 }, day(1))).toEqual([3, 4]);
});

test('each source set is judged on its own, and its newest complete snapshot always stays', () => {
  const [etc, home] = ['/etc', '/home'].map((path) => ({ job: 'paths', sources: [Buffer.from(path)] }));
  const history = [etc, etc, home, { ...etc, problems: 1 }, { ...etc, problems: 2 }, {}, {}];
  const dated = history.map((each, at) => ({ ...each, time: day(at) }));
  expect(kept(dated, {}, day(900))).toEqual([1, 2, 4, 6]);
});

test("a month's holiday under `keep one month` does not cut the history down", () => {
  const history = [...days(30), day(65)];
  expect(kept(history.slice(0, 30), { withinMs: 30 * DAY }, day(65))).toHaveLength(30);
  expect(kept(history, { withinMs: 30 * DAY }, day(65)).length).toBeGreaterThanOrEqual(15);
  expect(kept(history, { daily: 30 }, day(65))).toHaveLength(30);
});

test('a snapshot dated years ahead ages no other out, and goes when its turn comes', () => {
  const history = [...days(5), day(3000), ...days(2, 5)];
  expect(kept(history, { withinMs: 30 * DAY }, day(7))).toHaveLength(8);
  expect(kept(history, { daily: 4 }, day(7))).toEqual([3, 4, 5, 6, 7]);
  expect(kept(history.slice(0, 6), { daily: 4 }, day(5))).toEqual([1, 2, 3, 4, 5]);
  expect(kept(history, { daily: 2 }, day(7))).toEqual([6, 7]);
});

test('a clock that has jumped, either way, removes no history', () => {
  const rules = { withinMs: 20 * DAY, daily: 30 };
  for (const now of [day(-9000), day(9000)]) {
    expect(kept(days(10), rules, now)).toHaveLength(10);
    expect(kept([...days(10), now], rules, now)).toHaveLength(11);
  }
  // A week under a wrong clock is still a week of history.
  expect(kept([...days(7, 3000), day(7)], { daily: 30 }, day(7))).toHaveLength(8);
});
