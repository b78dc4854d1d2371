import type { Work } from '../../jobs/run-job.js';
import { type Call, callWith } from '../call.js';

export type JobRun = Parameters<Work>[1];
/** The caller that waits for the run and shows its progress, if there is one. */
export type ProgressListener = Pick<Call, 'progress'> | undefined;

/** At most this many paths go into a job's log. */
export const LOGGED_PATHS = 100;

/** Lets a job make the calls that commands make, with its log in place of a terminal. */
export function callForRun({ signal, note }: JobRun, listener: ProgressListener): Call {
  const progress: Call['progress'] = (each) => listener?.progress(each);
  return callWith({ signal, notice: note, progress });
}
