import { DAY, HOUR, MINUTE, SECOND } from './clock.js';
import { UsageError } from './errors.js';

/** `500MB`, `1.5 GiB`, `2t`. Units are decimal unless they have an `i`; a bare number is bytes. */
export function parseSize(text: string): number {
  const match = /^(\d+(?:\.\d+)?|\.\d+)\s*(?:([kmgtp])(i)?)?(?:b|bytes?)?$/i.exec(text.trim());
  const power = match?.[2] ? 'kmgtp'.indexOf(match[2].toLowerCase()) + 1 : 0;
  const bytes = Math.round(Number(match?.[1]) * (match?.[3] ? 1024 : 1000) ** power);
  if (!Number.isSafeInteger(bytes)) throw new UsageError(`"${text}" is not a size. Write it like 500MB or 1.5GiB.`);
  return bytes;
}

const DURATION_UNITS: [RegExp, number][] = [
  [/^(ms|millis(econds?)?)$/, 1],
  [/^s(ec(ond)?s?)?$/, SECOND],
  [/^m(in(ute)?s?)?$/, MINUTE],
  [/^h((ou)?rs?)?$/, HOUR],
  [/^d(ays?)?$/, DAY],
  [/^w(eeks?)?$/, 7 * DAY],
  [/^mo(nths?)?$/, 30 * DAY],
  [/^y(ears?)?$/, 365 * DAY],
];

/** `90s`, `36h`, `2 weeks`, `1h30m`, in milliseconds. */
export function parseDuration(text: string): number {
  let totalMs = 0;
  const clean = text.trim().toLowerCase();
  const rest = clean.slice(0, 100).replace(/(\d+(?:\.\d+)?)\s*([a-z]+)\s*/g, (_, amount: string, unit: string) => {
    totalMs += Number(amount) * (DURATION_UNITS.find(([pattern]) => pattern.test(unit))?.[1] ?? NaN);
    return '';
  });
  if (clean === '0') return 0;
  if (clean === '' || clean.length > 100 || rest !== '' || !(totalMs <= 1000 * 365 * DAY)) {
    throw new UsageError(`"${text}" is not a duration. Write it like 90s, 36h or 2 weeks.`);
  }
  return Math.round(totalMs);
}

export function formatSize(bytes: number): string {
  // The factor moves a size that would round to 1000 of one unit up to 1 of the next.
  const power = Math.min(5, Math.floor(Math.log10(Math.max(1, bytes * 1.0005)) / 3));
  return power === 0
    ? `${Math.round(bytes)} B`
    : `${Number((bytes / 1000 ** power).toPrecision(3))} ${'kMGTP'[power - 1]}B`;
}

export function formatDuration(ms: number): string {
  if (ms >= 2 * DAY) return `${Math.round(ms / DAY)} days`;
  if (ms >= 2 * HOUR) return `${Math.round(ms / HOUR)} hours`;
  if (ms >= 2 * MINUTE) return `${Math.round(ms / MINUTE)} minutes`;
  return `${(Math.max(0, ms) / SECOND).toFixed(ms < 10 * SECOND ? 1 : 0)} s`;
}
