import type { KeepRules } from '../backup/retention.js';
import { PATHS_JOB, STDIN_JOB } from '../backup/snapshot.js';
import { UsageError } from '../base/errors.js';
import type { Command } from './command.js';
import { JOB_LIMITS } from './limits.js';
import type { Schedule } from './schedule.js';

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

/** A `[job.NAME]` of the config, with the defaults filled in. */
export interface Job {
  name: string;
  type: 'backup' | 'verify' | 'admin';
  task: Task;
  /** For a run that names none. */
  level: Level | undefined;
  /** The job whose snapshots a verify job checks. None means all. */
  verifyJob: string | undefined;
  paths: string[];
  /** Files that hold more paths, one a line. They are read at each run. */
  lists: string[];
  include: string[];
  exclude: string[];
  includeRegex: string[];
  excludeRegex: string[];
  excludeLists: string[];
  excludeCaches: boolean;
  maxFileBytes: number | undefined;
  oneFileSystem: boolean;
  allowEmpty: boolean;
  compression: number | undefined;
  schedules: Schedule[];
  maxFullIntervalMs: number | undefined;
  before: Command[];
  after: Command[];
  afterFailure: Command[];
  hookTimeoutMs: number;
  /** Lower runs first. */
  priority: number;
  enabled: boolean;
  maxRunMs: number | undefined;
  maxStartDelayMs: number | undefined;
  retries: number;
  retryIntervalMs: number;
  /** Bytes a second at a given time. */
  bandwidth: (time: number) => number;
  keep: KeepRules;
}

/** Names that differ only in case, or in `-` for `_`, are the same name. */
export const plainName = (name: string): string => name.trim().normalize().toLowerCase().replaceAll('-', '_');

export function checkJobName(name: string): void {
  if (name.length > JOB_LIMITS.nameLength || !/^[\p{L}\p{N}][\p{L}\p{M}\p{N}_-]*$/u.test(name)) {
    throw new UsageError(
      `A job's name is up to ${JOB_LIMITS.nameLength} letters, digits, "-" and "_", and starts with a letter or digit.`,
    );
  }
  if ([PATHS_JOB, STDIN_JOB].includes(plainName(name)))
    throw new UsageError(`dibs uses the name "${name}" for backups that belong to no job. Choose another.`);
}

export function checkLevel(task: Task, level: Level): void {
  const levels: readonly Level[] = LEVELS[task];
  if (levels.includes(level)) return;
  const known = levels.length > 0 ? `Its levels are ${levels.join(', ')}.` : 'It has no levels.';
  throw new UsageError(`"${level}" is not a level of this job. ${known}`);
}
