import { UsageError } from './errors.js';
import { parseDuration } from './units.js';

const DATE =
  /^(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:(?:t|\s+)(\d\d?):(\d\d)(?::(\d\d)(?:\.(\d+))?)?\s*(z|[+-]\d\d:?\d\d)?)?$/;

const WEEKDAYS = ['sunday', 'monday', 'tuesday', 'wednesday', 'thursday', 'friday', 'saturday'];

/** The date that a word names. A weekday is the last one before today. */
function dayNamed(word: string, now: number): string | undefined {
  const day = new Date(now);
  const weekday = WEEKDAYS.findIndex((name) => word.length >= 3 && name.startsWith(word));
  const daysBack =
    weekday < 0 ? ['tomorrow', 'today', 'yesterday'].indexOf(word) - 1 : ((day.getDay() - weekday + 6) % 7) + 1;
  if (daysBack < -1) return undefined;
  day.setDate(day.getDate() - daysBack);
  return `${day.getFullYear()}-${day.getMonth() + 1}-${day.getDate()}`;
}

function parseCalendarDate(text: string, edge: 'start' | 'end'): number {
  const match = DATE.exec(text);
  if (!match) return NaN;
  const [, year, month, day, hour, minute, second, fraction, zone] = match;
  const twoDigits = (digits: string | undefined, otherwise = ''): string => (digits ?? otherwise).padStart(2, '0');
  const date = `${year}-${twoDigits(month)}-${twoDigits(day)}`;
  // Date turns 30 February into a day in March instead of refusing it.
  if (new Date(`${date}T00:00Z`).getUTCDate() !== Number(day)) return NaN;
  const defaults = edge === 'end' ? ['23', '59', '59', '999'] : [];
  const time = `${twoDigits(hour, defaults[0])}:${twoDigits(minute, defaults[1])}:${twoDigits(second, defaults[2])}.${(fraction ?? defaults[3] ?? '').padEnd(3, '0')}`;
  return new Date(`${date}T${time}${zone?.toUpperCase() ?? ''}`).getTime();
}

/**
 * The last millisecond of the moment that the user named, in local time: a day means its end, and `14:00` includes
 * all of that minute. So a time that dibs printed for a snapshot selects that snapshot.
 * @param edge `start` gives the first millisecond instead.
 */
export function parseDate(text: string, now: number, edge: 'start' | 'end' = 'end'): number {
  const clean = text.trim().toLowerCase();
  if (clean === 'now') return now;
  if (clean.endsWith('ago')) return now - parseDuration(clean.slice(0, -3));
  const time = parseCalendarDate(
    clean.replace(/^(?:last\s+)?([a-z]+)/, (all, word: string) => dayNamed(word, now) ?? all),
    edge,
  );
  if (Number.isNaN(time)) {
    throw new UsageError(
      `"${text}" is not a date. Write it like 2026-03-01, "2026-03-01 14:00", yesterday or "3d ago".`,
    );
  }
  return time;
}

/** `2026-03-01 14:00:05`, in local time. */
export function formatDate(time: number | string): string {
  const date = new Date(time);
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return Number.isNaN(local.getTime()) ? 'out of range' : local.toISOString().replace('T', ' ').slice(0, -5);
}

/** An ISO 8601 instant. Times beyond what a Date holds are clamped. */
export function isoDate(time: number): string {
  return new Date(Math.max(-8.64e15, Math.min(8.64e15, time))).toISOString();
}

export const NS_IN_SECOND = 1_000_000_000n;

/** The nanoseconds are never negative, even for a time before 1970. */
export function splitTime(timeNs: bigint): [seconds: bigint, nanoseconds: bigint] {
  const nanoseconds = ((timeNs % NS_IN_SECOND) + NS_IN_SECOND) % NS_IN_SECOND;
  return [(timeNs - nanoseconds) / NS_IN_SECOND, nanoseconds];
}

/** Whether periodic work is due. A `last` in the future counts too, or a clock that was set back would put it off. */
export const isDue = (last: number, everyMs: number, now: number): boolean => Math.abs(now - last) >= everyMs;
