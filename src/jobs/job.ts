import { PATHS_JOB, STDIN_JOB } from '../backup/format/snapshot.js';
import type { KeepRules } from '../backup/maintain/retention.js';
import { UsageError } from '../base/errors.js';
import type { Command } from './command.js';
import type { Level, Task } from './level.js';
import { JOB_LIMITS } from './limits.js';
import type { Schedule } from './schedule.js';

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
  /** Commands whose output is stored, each as a file of that name. */
  streams: { name: string; command: Command }[];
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
