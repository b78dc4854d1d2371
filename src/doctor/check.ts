import { Interrupted, messageOf } from '../base/errors.js';

/** `unchecked` is for what could not be found out. It never counts as `ok`. */
export type CheckGrade = 'ok' | 'warning' | 'failed' | 'unchecked';

export interface Finding {
  verdict: CheckGrade;
  /** What was seen. */
  message: string;
  /** What to do about it. Every verdict but `ok` has one. */
  mend: string | null;
}

export const ok = (message: string): Finding => ({ verdict: 'ok', message, mend: null });
export const warning = (message: string, remedy: string): Finding => ({ verdict: 'warning', message, mend: remedy });
export const failed = (message: string, remedy: string): Finding => ({ verdict: 'failed', message, mend: remedy });
export const unchecked = (message: string, remedy: string): Finding => ({
  verdict: 'unchecked',
  message,
  mend: remedy,
});

/**
 * Runs a check, and counts it as failed if it throws. An error of several lines gives its own advice after the first
 * line, and that is then shown in place of `remedy`.
 */
export async function attempt(check: () => Finding | Promise<Finding>, remedy: string): Promise<Finding> {
  try {
    return await check();
  } catch (error) {
    if (error instanceof Interrupted) throw error;
    const [what, ...advice] = messageOf(error).split('\n');
    return failed(what!, advice.join(' ') || remedy);
  }
}
