import { isoDate } from '../base/dates.js';
import type { Run } from '../jobs/history.js';

export type RunJson = Omit<Run, 'started'> & { job: string; started: string };

export const runJson = (job: string, run: Run): RunJson => ({ job, ...run, started: isoDate(run.started) });
