import { isAbsolute, resolve } from 'node:path';
import { PATHS_JOB, STDIN_JOB, WATCHED } from '../backup/format/snapshot.js';
import type { KeepRules } from '../backup/maintain/retention.js';
import { pathRegex } from '../backup/scan/path-regex.js';
import { UsageError } from '../base/errors.js';
import { IS_WINDOWS } from '../base/system.js';
import { slashedFormOf } from '../base/windows-path.js';
import { type Job, plainName } from '../jobs/job.js';
import { ALL_LEVELS, checkLevel, type Level, LEVELS, type Task } from '../jobs/level.js';
import { JOB_LIMITS } from '../jobs/limits.js';
import { parseSchedule, type Schedule } from '../jobs/schedule.js';
import {
  choice,
  commands,
  count,
  duration,
  flag,
  line,
  list,
  nearest,
  optional,
  parsePath,
  rate,
  type Setting,
  timeLimit,
  type TomlValue,
  type ValuesOf,
} from './setting-kinds.js';
import { SETTINGS, type Settings } from './settings.js';
import { streams } from './stream-settings.js';

const nonBlankItems = (written: TomlValue): string[] => list(written).filter((each) => each.trim() !== '');

function absolutePath(text: string): string {
  const path = parsePath(text);
  if (/^[a-z]:[\\\p{Cc}]/iu.test(path) && /\p{Cc}/u.test(path))
    throw new UsageError(
      "Between double quotes a backslash is an escape. Write the path between single ones: 'C:\\temp'",
    );
  if (isAbsolute(path)) return resolve(path);
  // The other settings of a node that is recovered from Windows must still hold. The job reports the path as missing.
  const fromWindows = slashedFormOf(path);
  if (fromWindows) return fromWindows;
  const start = IS_WINDOWS ? 'a drive, \\\\ or ~\\ (variables are not filled in)' : '/ or ~/';
  throw new UsageError(`"${text}" must start with ${start}, because a job has no current folder.`);
}

function checkedRegex(text: string): string {
  if (text.length > JOB_LIMITS.regexLength)
    throw new UsageError(`A regular expression is longer than ${JOB_LIMITS.regexLength} characters.`);
  pathRegex(text);
  return text;
}

function parseSchedules(written: TomlValue): Schedule[] {
  if (nonBlankItems(written).length > JOB_LIMITS.schedules)
    throw new UsageError(`A job has at most ${JOB_LIMITS.schedules} schedules.`);
  return nonBlankItems(written).map(parseSchedule);
}

/** zstd's fastest level, which hardly looks for anything to compress. */
const NO_COMPRESSION = -100_000;

const parseCompression = (written: TomlValue): number =>
  /^\s*(none|off|no|false|0)\s*$/i.test(String(written)) ? NO_COMPRESSION : count(0, 1, 19).parse(written);

const paths = { fallback: [], parse: (written: TomlValue) => nonBlankItems(written).map(absolutePath) };
const patterns = { fallback: [], parse: nonBlankItems };
const regexes = { fallback: [], parse: (written: TomlValue) => list(written).map(checkedRegex) };

/** What a job takes from the settings of the same name, unless it has its own. */
const INHERITED = [
  ...['exclude_caches', 'max_file_size', 'one_file_system'],
  ...['keep.last', 'keep.within', 'keep.hourly', 'keep.daily', 'keep.weekly', 'keep.monthly', 'keep.yearly'],
] as const;
type Inherited = Pick<typeof SETTINGS, (typeof INHERITED)[number]>;

/** Every key of `[job.NAME]` and `[job_defaults]`. docs/jobs.md says what each means. */
export const JOB_SETTINGS = {
  type: choice('backup', ['backup', 'verify', 'admin']),
  /** What an admin job does. */
  action: choice('prune', ['prune', 'audit', 'none']),
  level: optional('auto', ['auto'], (written) => choice('full', ALL_LEVELS).parse(written)),
  verify_job: optional('', [''], line),
  paths,
  lists: paths,
  streams,
  include: patterns,
  exclude: patterns,
  include_regex: regexes,
  exclude_regex: regexes,
  exclude_lists: paths,
  allow_empty: flag(false),
  compression: optional('auto', ['auto'], parseCompression),
  schedule: { fallback: [], phrases: true, parse: parseSchedules },
  max_full_interval: timeLimit(),
  before: commands,
  after: commands,
  after_failure: commands,
  hook_timeout: duration('1h', 10),
  priority: count(10, 1, 1_000_000),
  enabled: flag(true),
  max_run_time: timeLimit(),
  max_start_delay: timeLimit(),
  retries: count(0, 0, JOB_LIMITS.retries),
  retry_interval: duration('30m', 10),
  bandwidth: rate,
  ...(Object.fromEntries(INHERITED.map((key) => [key, SETTINGS[key]])) as Inherited),
} satisfies Record<string, Setting<unknown>>;

export type JobKey = keyof typeof JOB_SETTINGS;
/** A job as config.toml has it. */
export type WrittenJob = Partial<Record<JobKey, TomlValue>>;
type Values = ValuesOf<typeof JOB_SETTINGS>;

/** Runs `read`. If that throws a UsageError, the key and its line in the file are added to the message. */
type AtKey = <T>(key: string, read: () => T) => T;

export const isInherited = (key: string): key is keyof Inherited => INHERITED.some((each) => each === key);

export function keepRulesOf(values: ValuesOf<Inherited>): KeepRules {
  return {
    last: values['keep.last'],
    withinMs: values['keep.within'],
    hourly: values['keep.hourly'],
    daily: values['keep.daily'],
    weekly: values['keep.weekly'],
    monthly: values['keep.monthly'],
    yearly: values['keep.yearly'],
  };
}

/** Builds and checks one job. `own` is what its table sets, and `shared` has the values for all that it does not. */
function jobOf(name: string, own: Partial<Values>, shared: Values, atKey: AtKey): Job {
  const values = { ...shared, ...own };
  const task: Task = values.type === 'admin' ? values.action : values.type;
  const levels: readonly Level[] = LEVELS[task];
  const check = (key: JobKey, problem: string | false): void =>
    atKey(`job.${name}.${key}`, () => {
      if (problem) throw new UsageError(problem);
    });
  const checkLevels = (key: JobKey, given: (Level | undefined)[]): void =>
    atKey(`job.${name}.${key}`, () => {
      for (const level of given) if (level) checkLevel(task, level);
    });

  // Only the job's own levels must suit its task. `[job_defaults]` serves jobs of every type, so a level from there
  // that does not suit this one is ignored.
  checkLevels('level', [own.level]);
  checkLevels('schedule', own.schedule?.map(({ level }) => level) ?? []);
  const ifSuitable = (level: Level | undefined): Level | undefined => levels.find((each) => each === level);
  const level = ifSuitable(values.level) ?? levels[0];
  check('action', !!own.action && values.type !== 'admin' && 'Only a job with type = "admin" has an action.');
  check('verify_job', !!own.verify_job && task !== 'verify' && 'It needs type = "verify".');
  for (const key of ['paths', 'lists', 'streams'] as const) {
    check(key, !!own[key]?.length && task !== 'backup' && 'Only a backup job has files of its own.');
    check(key, !!own[key]?.length && name === WATCHED && `${WATCHED} is the watched folder. Set watch.folder instead.`);
  }
  check('type', name === WATCHED && task !== 'backup' && `${WATCHED} is the backup of the watched folder.`);
  const lacksFiles =
    task === 'backup' && name !== WATCHED && values.paths.length + values.lists.length + values.streams.length === 0;
  check('paths', lacksFiles && 'A backup job needs paths, lists or streams. Give those, or another type, first.');

  return {
    name,
    type: values.type,
    task,
    level,
    verifyJob: values.verify_job,
    paths: values.paths,
    lists: values.lists,
    streams: values.streams,
    include: values.include,
    exclude: values.exclude,
    includeRegex: values.include_regex,
    excludeRegex: values.exclude_regex,
    excludeLists: values.exclude_lists,
    excludeCaches: values.exclude_caches,
    maxFileBytes: values.max_file_size,
    oneFileSystem: values.one_file_system,
    allowEmpty: values.allow_empty,
    compression: values.compression,
    schedules: values.schedule.map((schedule) => ({ ...schedule, level: ifSuitable(schedule.level) ?? level })),
    maxFullIntervalMs: values.max_full_interval,
    before: values.before,
    after: values.after,
    afterFailure: values.after_failure,
    hookTimeoutMs: values.hook_timeout,
    priority: values.priority,
    enabled: values.enabled,
    maxRunMs: values.max_run_time,
    maxStartDelayMs: values.max_start_delay,
    retries: values.retries,
    retryIntervalMs: values.retry_interval,
    bandwidth: values.bandwidth,
    keep: keepRulesOf(values),
  };
}

/** @throws UsageError, with the nearest name. */
export function jobNamed(jobs: Job[], typed: string): Job {
  const job = jobs.find(({ name }) => plainName(name) === plainName(typed));
  if (job) return job;
  const names = jobs.map(({ name }) => name);
  throw new UsageError(`There is no job ${typed.slice(0, 100)}. Did you mean ${nearest(typed, names)}?`);
}

/**
 * The watched folder's job, which takes nothing from `[job_defaults]`, and then those of the file.
 * @param tables Parsed values, by `job.NAME` or `job_defaults`.
 */
export function jobsFrom(tables: Map<string, Partial<Values>>, settings: Settings, atKey: AtKey): Job[] {
  const builtIn = Object.fromEntries(
    Object.entries(JOB_SETTINGS).map(([key, each]) => [
      key,
      isInherited(key) ? settings[key] : each.parse(each.fallback),
    ]),
  ) as Values;
  const shared = { ...builtIn, ...tables.get('job_defaults') };
  const named = [...tables].flatMap(([table, own]) => (table.startsWith('job.') ? { name: table.slice(4), own } : []));
  const watched = named.find(({ name }) => plainName(name) === plainName(WATCHED));
  const jobs = [
    jobOf(WATCHED, watched?.own ?? {}, builtIn, atKey),
    ...named.filter((each) => each !== watched).map(({ name, own }) => jobOf(name, own, shared, atKey)),
  ];
  const backups = jobs.filter(({ task }) => task === 'backup');
  for (const job of jobs) {
    const { name, verifyJob } = job;
    if (verifyJob !== undefined && ![PATHS_JOB, STDIN_JOB].includes(plainName(verifyJob)))
      job.verifyJob = atKey(`job.${name}.verify_job`, () => jobNamed(backups, verifyJob).name);
  }
  return jobs;
}
