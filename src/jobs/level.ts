import { UsageError } from '../base/errors.js';

/** What a job can do, with the levels of each. The first level is the default. */
export const LEVELS = {
  backup: ['incremental', 'differential', 'full'],
  verify: ['catalog', 'data', 'disk'],
  audit: ['sample', 'all'],
  prune: [],
  /** Only its commands. */
  none: [],
} as const;

export type Task = keyof typeof LEVELS;
export type Level = (typeof LEVELS)[Task][number];
export const ALL_LEVELS: readonly Level[] = Object.values(LEVELS).flat();

export function checkLevel(task: Task, level: Level): void {
  const levels: readonly Level[] = LEVELS[task];
  if (levels.includes(level)) return;
  const known = levels.length > 0 ? `Its levels are ${levels.join(', ')}.` : 'It has no levels.';
  throw new UsageError(`"${level}" is not a level of this job. ${known}`);
}
