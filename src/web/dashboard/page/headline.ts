import type { LiveStatus } from './state.js';

export interface Headline {
  tone: 'good' | 'warn' | 'bad';
  title: string;
  /** What `summary` leaves out, and would mislead without. */
  caveat?: string;
  /** What to say in place of `summary`. */
  instead?: string;
}

/** Attention codes that mean that new changes may not be getting backed up, even if what is stored is safe. */
const isBehind = (code: string): boolean => ['backup', 'stale', 'paused'].includes(code) || code.startsWith('job-');

/** The headline of the page. It is green only if the backup could be recovered without this machine, and is current. */
export function headlineOf({ protection, kitSaved, attention, jobsWithFiles }: LiveStatus): Headline {
  const has = (wanted: (code: string) => boolean): boolean => attention.some(({ code }) => wanted(code));
  if (protection === 'lost') return { tone: 'bad', title: 'Data is lost' };
  if (protection === 'none') return { tone: 'bad', title: 'Not protected' };
  if (protection === 'pending')
    return has((code) => code === 'conflict')
      ? { tone: 'bad', title: 'Not protected' }
      : { tone: 'warn', title: 'Not safe yet' };
  if (jobsWithFiles.length === 0)
    return { tone: 'bad', title: 'Not protected', instead: 'No file has been backed up yet.' };
  if (protection === 'degraded') return { tone: 'warn', title: 'Degraded' };
  if (!kitSaved) return { tone: 'warn', title: 'Stored, but no kit' };
  if (has(isBehind))
    return { tone: 'warn', title: 'Stored, but behind', caveat: 'Not every backup or job has gone as it should.' };
  if (has((code) => code === 'same-disk'))
    return { tone: 'warn', title: 'Stored, but at risk', caveat: 'A holder shares its disk with this node.' };
  return { tone: 'good', title: 'Protected' };
}
