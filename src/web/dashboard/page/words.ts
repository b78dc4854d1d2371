import { DAY, HOUR, MINUTE } from '../../../base/clock.js';
import type { JsonPath, RawPath } from '../../../base/raw-path.js';

export const counted = (count: number, noun: string): string =>
  [count.toLocaleString('en'), count === 1 ? noun : `${noun}s`].join(' ');

const MOMENT = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'short' });
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' });
const TIME = new Intl.DateTimeFormat(undefined, { timeStyle: 'short' });
const RELATIVE = new Intl.RelativeTimeFormat('en');

export const momentOf = (time: string | number): string => MOMENT.format(new Date(time));
export const dateOf = (time: string | number): string => DATE.format(new Date(time));
export const timeOf = (time: string | number): string => TIME.format(new Date(time));

/** "3 hours ago", "in 2 days" */
export function fromNow(time: string, now: number): string {
  const ms = Date.parse(time) - now;
  if (Math.abs(ms) < MINUTE) return ms > 0 ? 'in a moment' : 'just now';
  if (Math.abs(ms) < HOUR) return RELATIVE.format(Math.round(ms / MINUTE), 'minute');
  return Math.abs(ms) < 2 * DAY
    ? RELATIVE.format(Math.round(ms / HOUR), 'hour')
    : RELATIVE.format(Math.round(ms / DAY), 'day');
}

/** Shows the characters that would hide in a name, or turn it round. */
export const visible = (text: string): string =>
  text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** The bytes of a path in a snapshot, without a leading slash. */
export function exactPathOf({ path, pathBase64 }: JsonPath): RawPath {
  const raw = pathBase64 ? atob(pathBase64) : String.fromCharCode(...new TextEncoder().encode(path));
  return raw.replace(/^\//, '');
}

export const readable = (raw: RawPath): string =>
  visible(new TextDecoder().decode(Uint8Array.from(raw, (byte) => byte.charCodeAt(0))));
