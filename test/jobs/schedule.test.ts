import { afterEach, expect, test, vi } from 'vitest';
import { parseSchedule, runTimes } from '../../src/jobs/schedule.js';

afterEach(() => vi.unstubAllEnvs());

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const [FIRST_YEAR, LAST_YEAR] = [2024, 2028];

function timesOf(texts, from, count) {
  const times = [];
  for (const time of runTimes({ schedules: [texts].flat().map(parseSchedule) }, Date.parse(from)))
    if (times.push(new Date(time).toISOString().slice(0, 16)) === count) break;
  return times;
}

/** Every day of the years, counted off one by one with no help from Date. */
function* calendar() {
  // 1 January 2024 was a Monday, 19,723 days after the start of 1970.
  let [weekday, serial] = [1, 19_723];
  for (let year = FIRST_YEAR; year <= LAST_YEAR; year++) {
    const lengths = [31, year % 4 === 0 ? 29 : 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let week = weekday >= 2 && weekday <= 4 ? 1 : 0;
    for (const [index, length] of lengths.entries()) {
      const seen = Array(7).fill(0);
      for (let day = 1; day <= length; day++, serial++, weekday = (weekday + 1) % 7) {
        if (weekday === 1) week = index === 11 && day >= 29 ? 1 : week + 1;
        yield { serial, month: index + 1, day, weekday, week, nth: ++seen[weekday], left: length - day };
      }
    }
  }
}

/** Finds the instant of a local time from Intl, which does not look at TZ. */
function clockOf(timeZone) {
  const format = new Intl.DateTimeFormat('en', { timeZone, timeZoneName: 'longOffset' });
  const offsets = new Map();
  const offsetAt = (time) => {
    if (offsets.has(time)) return offsets.get(time);
    const [, sign, hours = 0, minutes = 0] = /GMT(?:([+-])(\d+):(\d+))?/.exec(format.format(time));
    return offsets.set(time, (sign === '-' ? -1 : 1) * (+hours * HOUR + +minutes * MINUTE)).get(time);
  };
  return (serial, minute) => {
    const local = serial * DAY + minute * MINUTE;
    const [before, after] = [offsetAt((serial - 1) * DAY), offsetAt((serial + 2) * DAY)];
    if (before === after) return local - before;
    const real = [before, after].find((offset) => offsetAt(local - offset) === offset);
    return local - (real ?? before);
  };
}

const at = (hour, minute) => [hour * 60 + minute];
const everyHour = (minute) => Array.from({ length: 24 }, (_, hour) => hour * 60 + minute);

const CASES = [
  ['1st sun at 2:05', (d) => d.weekday === 0 && d.nth === 1, at(2, 5)],
  ['2nd-5th sun at 2:05', (d) => d.weekday === 0 && d.nth >= 2, at(2, 5)],
  ['mon-sat at 11:05pm', (d) => d.weekday !== 0, at(23, 5)],
  ['Fri - Mon at 12:30 AM', (d) => [5, 6, 0, 1].includes(d.weekday), at(0, 30)],
  ['monthly on lastday at 12:00pm', (d) => d.left === 0, at(12, 0)],
  ['on 2-31 at 2:30', (d) => d.day > 1, at(2, 30)],
  [
    'nov-feb 1, 15, lastday at 1:30',
    (d) => (d.month > 10 || d.month < 3) && (d.day === 1 || d.day === 15 || !d.left),
    at(1, 30),
  ],
  [
    'fifth wednesday march-october at 0:00',
    (d) => d.nth === 5 && d.weekday === 3 && d.month > 2 && d.month < 11,
    at(0, 0),
  ],
  ['last fri at 18:00', (d) => d.weekday === 5 && d.left < 7, at(18, 0)],
  ['fri 13 at 3:00', (d) => d.weekday === 5 && d.day === 13, at(3, 0)],
  ['w01 at 4:00', (d) => d.week === 1, at(4, 0)],
  ['w00, w53 at 4:00', (d) => d.week === 0 || d.week === 53, at(4, 0)],
  ['w10-w14 sun', (d) => d.week >= 10 && d.week <= 14 && d.weekday === 0, everyHour(0)],
  ['sun hourly at 0:15', (d) => d.weekday === 0, everyHour(15)],
  ['daily at 2:45 at 3:15', () => true, [165, 195]],
  ['30 1,2 * * 0', (d) => d.weekday === 0, [90, 150]],
  ['0 6 13 * fri', (d) => d.weekday === 5 || d.day === 13, at(6, 0)],
  [
    '*/20 0-3 * 3,4,9-11 sun',
    (d) => d.weekday === 0 && [3, 4, 9, 10, 11].includes(d.month),
    Array.from({ length: 12 }, (_, n) => n * 20),
  ],
  ['@monthly', (d) => d.day === 1, at(0, 0)],
  ['every 6h', () => true, [0, 360, 720, 1080]],
  ['every 1w', (d) => d.weekday === 1, at(0, 0)],
] as const;

// Between them: no change, a change at 2:00, one at midnight, one of half an hour, and an offset of 45 minutes.
const ZONES = [
  'UTC',
  'America/New_York',
  'Europe/Berlin',
  'America/Santiago',
  'Australia/Lord_Howe',
  'Pacific/Chatham',
];

test.for(ZONES)('five years of runs in %s are those of a day-by-day calculation', (zone) => {
  vi.stubEnv('TZ', zone);
  const [days, instantOf] = [[...calendar()], clockOf(zone)];
  const [start, end] = [instantOf(days[0].serial, 0), instantOf(days.at(-1).serial + 1, 0)];
  for (const [text, fits, minutes] of CASES) {
    const expected = days.filter(fits).flatMap(({ serial }) => minutes.map((minute) => instantOf(serial, minute)));
    const found = [];
    for (const time of runTimes({ schedules: [parseSchedule(text)] }, start - 1)) {
      if (time >= end) break;
      found.push(time);
    }
    expect(found.length, text).toBeGreaterThan(3);
    expect(found, text).toEqual([...new Set(expected)].sort((a, b) => a - b));
  }
});

test('the hour that daylight saving skips, or repeats, has one run', () => {
  vi.stubEnv('TZ', 'America/New_York');
  for (const text of ['daily at 2:30', '30 2 * * *'])
    expect(timesOf(text, '2026-03-07T12:00Z', 2)).toEqual(['2026-03-08T07:30', '2026-03-09T06:30']);
  for (const text of ['daily at 1:30', '30 1 * * *'])
    expect(timesOf(text, '2026-10-31T12:00Z', 2)).toEqual(['2026-11-01T05:30', '2026-11-02T06:30']);
  // Asked within the second 1:00 to 2:00, as a daemon that has just started would.
  expect(timesOf('daily at 1:30', '2026-11-01T06:10Z', 1)).toEqual(['2026-11-02T06:30']);
  expect(timesOf('every 30m', '2026-11-01T05:10Z', 3)).toEqual([
    '2026-11-01T05:30',
    '2026-11-01T06:00',
    '2026-11-01T06:30',
  ]);
});

test('schedules that fall together give one run', () => {
  vi.stubEnv('TZ', 'UTC');
  const times = timesOf(['full sun at 2:05', 'daily at 2:05'], '2026-03-07T00:00Z', 3);
  expect(times).toEqual(['2026-03-07T02:05', '2026-03-08T02:05', '2026-03-09T02:05']);
});

test('a level comes first, in any case', () => {
  const texts = [' Level = Full  sun at 2:05', 'DIFFERENTIAL: 5 2 * * *', 'data every 6h', 'daily at 2:05'];
  expect(texts.map((text) => parseSchedule(text).level)).toEqual(['full', 'differential', 'data', undefined]);
});

test.for([
  ['sun at 24:00', /24:00 is not a time of day/],
  ['at 13:00pm', /not a time of day/],
  ['sun at 2', /"at" needs a time/],
  ['snuday at 2:05', /"snuday" is not a month/],
  ['on 32', /"32" is not/],
  ['mon-jan', /"mon-jan" is not/],
  ['feb 30 at 1:00', /No day of any year/],
  ['0 0 30 2 *', /No day of any year/],
  ['61 * * * *', /As cron/],
  ['* * * *', /As cron/],
  ['every 0s', /shortest interval/],
  ['full', /no time/],
  ['mon '.repeat(200), /longer than 500/],
] as const)('a mistake is named: %#', ([text, reason]) => {
  expect(() => parseSchedule(text)).toThrow(reason);
});

test('in cron a day must fit both day fields if one starts with a star, and otherwise either', () => {
  vi.stubEnv('TZ', 'UTC');
  expect(timesOf('0 3 1-7 * */7', '2026-01-01', 2)).toEqual(['2026-01-04T03:00', '2026-02-01T03:00']);
  expect(timesOf('0 3 2 * sun', '2026-01-01', 2)).toEqual(['2026-01-02T03:00', '2026-01-04T03:00']);
});
