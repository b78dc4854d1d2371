import { UsageError } from './errors.js';
import { parseDuration } from './units.js';

const DATE = /^(\d{4})-(\d\d?)-(\d\d?)(?:(?:t|\s+)(\d\d?):(\d\d)(?::(\d\d)(?:\.(\d+))?)?\s*(z|[+-]\d\d:?\d\d)?)?$/;

function parseCalendarDate(text: string): number {
  const match = DATE.exec(text);
  if (!match) return NaN;
  const [, year, month, day, hour, minute, second, fraction, zone] = match;
  const two = (digits: string | undefined, otherwise = ''): string => (digits ?? otherwise).padStart(2, '0');
  const date = `${year}-${two(month)}-${two(day)}`;
  if (new Date(`${date}T00:00Z`).getUTCDate() !== Number(day)) return NaN;
  const time = `${two(hour, '23')}:${two(minute, '59')}:${two(second, '59')}.${(fraction ?? '999').padEnd(3, '0')}`;
  return new Date(`${date}T${time}${zone?.toUpperCase() ?? ''}`).getTime();
}

/**
 * The last millisecond of the moment that the user named, in local time: a day means its end, and `14:00` includes
 * all of that minute. So a time that dibs printed for a snapshot selects that snapshot.
 */
export function parseDate(text: string, now: number): number {
  const clean = text.trim().toLowerCase();
  if (clean === 'now') return now;
  if (clean === 'today' || clean === 'yesterday') {
    const day = new Date(now);
    day.setDate(day.getDate() - (clean === 'today' ? 0 : 1));
    return day.setHours(23, 59, 59, 999);
  }
  if (clean.endsWith('ago')) return now - parseDuration(clean.slice(0, -3));
  const time = parseCalendarDate(clean);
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
