import { EXIT } from '../base/errors.js';

// The command line loads this file for every command, so it imports nothing heavy.

/** Whether an operation did all that was asked. The command line exits with 0, 3 or 1 for these. */
export type Outcome = 'done' | 'partial' | 'failed';

interface Meaning {
  /** For the command line and the library. */
  outcome: Outcome;
  /** For the history of a job. A failed run is retried, and alerted as an error. */
  run: 'ok' | 'partial' | 'failed';
  /** For the dashboard. */
  tone: 'good' | 'warn' | 'bad';
}

/**
 * How an operation can end, from best to worst, and what each caller makes of that. An operation picks one of these
 * for its result, and no caller judges a result itself.
 *
 * There are more than three because a person and a schedule need different things. Whoever waits at a terminal must
 * hear that a holder was off. A nightly job must not raise an alert for it, but must for damage that it has found.
 */
export const ENDINGS = {
  done: { outcome: 'done', run: 'ok', tone: 'good' },
  /** It did all that was asked, and came across something that deserves a look. */
  caution: { outcome: 'done', run: 'partial', tone: 'warn' },
  /** It did all that it could. The backup can be recovered, but some shards wait for their holders. */
  degraded: { outcome: 'partial', run: 'ok', tone: 'good' },
  /** Part of the work is left to do. */
  partial: { outcome: 'partial', run: 'partial', tone: 'warn' },
  /** It ran to its end, and found that data is lost, differs or cannot be shown to be there. */
  damaged: { outcome: 'partial', run: 'failed', tone: 'bad' },
  /** Nothing of what was asked was done. An operation that throws has failed too. */
  failed: { outcome: 'failed', run: 'failed', tone: 'bad' },
} as const satisfies Record<string, Meaning>;

export type Ending = keyof typeof ENDINGS;

const BEST_FIRST = Object.keys(ENDINGS) as Ending[];

export function worstOf(first: Ending, second: Ending): Ending {
  // `caution` falls short for a job, and `degraded` for the command line. Together they fall short for both.
  const both = [first, second];
  if (both.includes('caution') && both.includes('degraded')) return 'partial';
  return BEST_FIRST.indexOf(second) > BEST_FIRST.indexOf(first) ? second : first;
}

export const exitCodeFor = (ending: Ending): number => EXIT[ENDINGS[ending].outcome];
