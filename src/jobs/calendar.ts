import { DAY, MINUTE } from '../base/clock.js';
import { UsageError } from '../base/errors.js';

/** A reading of the local clock, as the milliseconds at which UTC reads the same. It knows no daylight saving. */
export type WallTime = number;

/** The first reading later than the given one at which a run is due, if there is any. */
export type NextWallTime = (after: WallTime) => WallTime | undefined;

const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const WEEKDAYS = 'sunday monday tuesday wednesday thursday friday saturday'.split(' ');
const ORDINALS = 'first second third fourth fifth sixth'.split(' ');
const SHORT_ORDINALS = '1st 2nd 3rd 4th 5th 6th'.split(' ');
/** Words that narrow nothing. */
const FILLERS = ['on', 'at', 'day', 'daily', 'weekly', 'monthly'];
/** Every kind of year comes up within so many days, even across a century without its leap day. */
const SEARCHED_DAYS = 40 * 366;
const LAST = -1;

/** ISO 8601, but the days of January before week 1 are week 0. */
function weekOfYear(date: Date): number {
  const thursday = new Date(date.getTime() + (3 - ((date.getUTCDay() + 6) % 7)) * DAY);
  if (thursday.getUTCFullYear() < date.getUTCFullYear()) return 0;
  return Math.floor((thursday.getTime() - Date.UTC(thursday.getUTCFullYear(), 0, 1)) / (7 * DAY)) + 1;
}

const monthEndsWithin = (date: Date, days: number): boolean =>
  new Date(date.getTime() + days * DAY).getUTCMonth() !== date.getUTCMonth();

const named = (names: string[], word: string): number =>
  names.findIndex((name) => word.length >= 3 && name.startsWith(word));

/** One way to narrow the days. A day must fit every field that is given, and any one value of each. */
interface Field {
  /** The values are 0 to size - 1. */
  size: number;
  /** Negative if the word is not of this field. */
  valueOf(word: string): number;
  of(date: Date): number;
  /** The word for the field's last value in a month, and how many days at the month's end it covers. */
  last?: { word: string; days: number };
}

const FIELDS: Field[] = [
  { size: 12, valueOf: (word) => named(MONTHS, word), of: (date) => date.getUTCMonth() },
  { size: 7, valueOf: (word) => named(WEEKDAYS, word), of: (date) => date.getUTCDay() },
  { size: 54, valueOf: (word) => Number(/^w(\d\d?)$/.exec(word)?.[1] ?? -1), of: weekOfYear },
  {
    size: 31,
    valueOf: (word) => (/^\d\d?$/.test(word) ? Number(word) - 1 : -1),
    of: (date) => date.getUTCDate() - 1,
    last: { word: 'lastday', days: 1 },
  },
  {
    size: 6,
    valueOf: (word) => Math.max(ORDINALS.indexOf(word), SHORT_ORDINALS.indexOf(word)),
    of: (date) => Math.floor((date.getUTCDate() - 1) / 7),
    last: { word: 'last', days: 7 },
  },
];

/** The values of a word or a range. A range may wrap, as `fri-mon` does. */
function valuesIn(field: Field, word: string): number[] | undefined {
  if (word === field.last?.word) return [LAST];
  const [from = '', to = from, ...more] = word.split('-');
  const first = field.valueOf(from);
  const last = to === field.last?.word ? field.size - 1 : field.valueOf(to);
  if (more.length > 0 || [first, last].some((value) => value < 0 || value >= field.size)) return undefined;
  const length = ((last - first + field.size) % field.size) + 1;
  return Array.from({ length }, (_, step) => (first + step) % field.size);
}

/** Minutes since midnight, if the word is meant as a time. */
function timeIn(word: string): number | undefined {
  const [, hours, minutes, half] = /^(\d+)(?::(\d+))?([ap]m)?$/.exec(word) ?? [];
  if (minutes === undefined && half === undefined) return undefined;
  const hour = Number(hours);
  const minute = Number(minutes ?? 0);
  if (hour > (half ? 12 : 23) || minute > 59) throw new UsageError(`${word} is not a time of day.`);
  return (half ? (hour % 12) + (half === 'pm' ? 12 : 0) : hour) * 60 + minute;
}

/** In Bacula's grammar, `daily`, `weekly` and `monthly` narrow nothing, and no time means every hour. */
function warningAbout(words: string[], hasTime: boolean, hasDays: boolean): string | undefined {
  if (words.includes('hourly')) return undefined;
  const period = hasDays
    ? undefined
    : words.includes('monthly')
      ? 'month'
      : words.includes('weekly')
        ? 'week'
        : undefined;
  if (hasTime && !period) return undefined;
  const meant = [
    ...(period ? words.filter((word) => word !== 'weekly' && word !== 'monthly') : words),
    ...(hasTime ? [] : ['at 2:05']),
  ];
  const days = period ? [period === 'week' ? 'sun' : 'on 1'] : [];
  const runs = hasTime ? 'every day' : hasDays ? 'every hour of those days' : 'every hour';
  return `runs ${runs}. For once a ${period ?? 'day'}, write "${[...days, ...meant].join(' ')}".`;
}

/** Bacula's date-time grammar, in lower case. Without a time it means the start of every hour. */
export function parseCalendar(text: string): { next: NextWallTime; warning: string | undefined } {
  const words = text
    .replace(/ ?- ?/g, '-')
    .replace(/(\d) ([ap]m)\b/g, '$1$2')
    .split(/[ ,]+/)
    .filter(Boolean);
  const chosen = new Map<Field, number[]>();
  const times: number[] = [];
  for (const [index, word] of words.entries()) {
    const time = timeIn(word);
    if (time !== undefined) times.push(time);
    else if (words[index - 1] === 'at' || (word === 'at' && index === words.length - 1))
      throw new UsageError('"at" needs a time, such as 2:05 or 11:05pm.');
    else if (word !== 'hourly' && !FILLERS.includes(word)) {
      const field = FIELDS.find((each) => valuesIn(each, word));
      if (!field) throw new UsageError(`"${word}" is not a month, week, day or time.`);
      chosen.set(field, [...(chosen.get(field) ?? []), ...valuesIn(field, word)!]);
    }
  }
  const isHourly = words.includes('hourly') || times.length === 0;
  const inEachHour = (time: number): number[] => Array.from({ length: 24 }, (_, hour) => hour * 60 + (time % 60));
  const minutes = (isHourly ? (times.length > 0 ? times : [0]).flatMap(inEachHour) : times).sort((a, b) => a - b);
  const masks = [...chosen];
  const fits = (date: Date): boolean =>
    masks.every(
      ([field, values]) =>
        values.includes(field.of(date)) || (values.includes(LAST) && monthEndsWithin(date, field.last!.days)),
    );

  const next: NextWallTime = (after) => {
    const today = Math.floor(after / DAY);
    for (let day = today; day < today + SEARCHED_DAYS; day++) {
      if (!fits(new Date(day * DAY))) continue;
      const minute = minutes.find((each) => day * DAY + each * MINUTE > after);
      if (minute !== undefined) return day * DAY + minute * MINUTE;
    }
    return undefined;
  };
  return { next, warning: warningAbout(words, times.length > 0, chosen.size > 0) };
}
