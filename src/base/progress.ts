import { formatDuration, formatSize } from './units.js';

/** The label of a backup's progress. */
export const BACKING_UP = 'Backing up';

export interface Progress {
  label: string;
  done: number;
  total?: number;
  unit?: 'bytes' | 'packs';
  /** The rate on the wire, from work that measures it. Then `leftMs` is its own estimate, and no other is to be made. */
  bytesPerSecond?: number;
  leftMs?: number;
  /** The total still grows. */
  isCounting?: boolean;
  /** Why nothing is moving, as in "waiting for ann". */
  holdUp?: string;
}

/** Such as "1.2 GB of 40 GB, 2 MB/s, 8 hours left". */
export function describeProgress({
  done,
  total,
  unit = 'bytes',
  bytesPerSecond,
  leftMs,
  isCounting,
  holdUp,
}: Progress): string {
  const amount = (count: number): string => (unit === 'bytes' ? formatSize(count) : String(count));
  const ofTotal = total ? ` of ${isCounting ? 'at least ' : ''}${amount(Math.max(done, total))}` : '';
  const parts = [`${amount(done)}${ofTotal}${unit === 'packs' ? ' packs' : ''}`];
  if (holdUp) return `${parts[0]}, ${holdUp}`;
  if (bytesPerSecond) parts.push(`${formatSize(bytesPerSecond)}/s`);
  if (leftMs !== undefined) parts.push(`${formatDuration(leftMs)} left`);
  return parts.join(', ');
}
