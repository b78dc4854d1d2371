import { UsageError } from '../base/errors.js';
import { parseSize } from '../base/units.js';

/** Bytes a second at a given time. */
export type Bandwidth = (time: number) => number;

const LEAST_BYTES_PER_SECOND = 10_000;
/** A rate for part of the day, such as `08:00-18:00 500kB`. */
const TIMED = /^(\d\d?):(\d\d)\s*-\s*(\d\d?):(\d\d)[\s=]+(.+)$/;

function parseRate(text: string): number {
  const clean = text
    .trim()
    .toLowerCase()
    .replace(/\s*\/\s*s$/, '');
  if (['unlimited', 'none', '0'].includes(clean)) return Infinity;
  const inBits = /(bits?|bps)$/.exec(clean);
  const rate = inBits ? parseSize(clean.slice(0, inBits.index)) / 8 : parseSize(clean);
  if (rate < LEAST_BYTES_PER_SECOND)
    throw new UsageError(`"${text}" is too slow to keep a connection alive. The least is 10kB.`);
  return rate;
}

/** `2MB`, `16Mbit`, or by local time of day: `08:00-18:00 500kB, 5MB`. The first part that applies counts. */
export function parseBandwidth(text: string): Bandwidth {
  const parts = text.split(',').map((part) => {
    const [, ...fields] = TIMED.exec(part.trim()) ?? [];
    if (fields.length === 0) return { from: 0, to: 0, rate: parseRate(part) };
    const minuteOf = (hour = '', minute = ''): number => {
      if (Number(minute) > 59 || Number(hour) * 60 + Number(minute) > 1440)
        throw new UsageError(`${hour}:${minute} is not a time of day.`);
      return (Number(hour) * 60 + Number(minute)) % 1440;
    };
    return { from: minuteOf(fields[0], fields[1]), to: minuteOf(fields[2], fields[3]), rate: parseRate(fields[4]!) };
  });
  // `from` and `to` are minutes of the day. A part in which they are equal applies whenever no other does.
  const timed = parts.filter(({ from, to }) => from !== to);
  const otherwise = parts.find(({ from, to }) => from === to)?.rate ?? Infinity;
  if (timed.length === 0) return () => otherwise;
  return (time) => {
    const minute = new Date(time).getHours() * 60 + new Date(time).getMinutes();
    return (
      timed.find(({ from, to }) => (from < to ? minute >= from && minute < to : minute >= from || minute < to))?.rate ??
      otherwise
    );
  };
}

/** Whether some part has the rate 0, which stands for no limit and may have been meant to stop all transfers. */
export const hasZeroRate = (text: string): boolean =>
  text.split(',').some((part) => /(^|[\s=])0\s*(\/\s*s)?$/i.test(part.trim()));
