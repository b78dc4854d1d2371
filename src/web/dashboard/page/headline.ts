import type { Level } from '../../../status/verdict.js';
import type { LiveStatus } from './state.js';

export interface Headline {
  tone: 'good' | 'warn' | 'bad';
  title: string;
  /** The verdict's own headline, without the words that the title stands for. */
  sentence: string;
}

const TONES: Record<Level, Headline['tone']> = { safe: 'good', 'at-risk': 'warn', unsafe: 'bad' };

/** The verdict, in the parts that the page shows. The page judges nothing itself. */
export function headlineOf({ verdict: { level, headline } }: LiveStatus): Headline {
  const end = headline.indexOf('. ');
  return { tone: TONES[level], title: headline.slice(0, end), sentence: headline.slice(end + 2) };
}
