import { Interrupted, messageOf } from '../base/errors.js';

/** `unchecked` is for what could not be found out. It never counts as `ok`. */
export type Verdict = 'ok' | 'warning' | 'failed' | 'unchecked';

export interface Finding {
  verdict: Verdict;
  /** What was seen. */
  message: string;
  /** What to do about it. Every verdict but `ok` has one. */
  mend: string | null;
}

export const ok = (message: string): Finding => ({ verdict: 'ok', message, mend: null });
export const warning = (message: string, mend: string): Finding => ({ verdict: 'warning', message, mend });
export const failed = (message: string, mend: string): Finding => ({ verdict: 'failed', message, mend });
export const unchecked = (message: string, mend: string): Finding => ({ verdict: 'unchecked', message, mend });

/** A check that throws has failed. An error's own last line, where it has two, says what to do better than `mend`. */
export async function attempt(check: () => Finding | Promise<Finding>, mend: string): Promise<Finding> {
  try {
    return await check();
  } catch (error) {
    if (error instanceof Interrupted) throw error;
    const [what, ...advice] = messageOf(error).split('\n');
    return failed(what!, advice.join(' ') || mend);
  }
}
