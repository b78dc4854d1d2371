import type { Work } from '../../jobs/run-job.js';
import { type Call, callWith } from '../call.js';

export type JobRun = Parameters<Work>[1];
/** Whoever waits for the run. */
export type Waiter = Pick<Call, 'progress'> | undefined;

/** So many paths go into a job's log. */
export const LOGGED_PATHS = 100;

/** Lets a job make the calls that commands make, with its log in place of a terminal. */
export function callOf({ signal, note }: JobRun, waiter: Waiter): Call {
  const progress: Call['progress'] = (each) => waiter?.progress(each);
  return callWith({ signal, notice: note, progress });
}
