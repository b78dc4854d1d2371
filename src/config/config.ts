import { parse, TomlError } from 'smol-toml';
import { doubtAbout, patternsIn } from '../backup/scan/pattern-lists.js';
import { UsageError } from '../base/errors.js';
import { IS_WINDOWS } from '../base/system.js';
import { listed } from '../base/text.js';
import { checkJobName, type Job, plainName } from '../jobs/job.js';
import { JOB_LIMITS } from '../jobs/limits.js';
import { warningsOf } from '../jobs/warnings.js';
import { hasZeroRate } from './bandwidth.js';
import { assignment, header, lineOf, plainKey, statementsOf, withAssignment } from './config-text.js';
import { isInherited, JOB_SETTINGS, type JobKey, jobNamed, jobsFrom, type WrittenJob } from './job-settings.js';
import { nearest, type Setting, type TomlValue } from './setting-kinds.js';
import { type SettingKey, SETTINGS, type Settings } from './settings.js';
import { checkIsNoListOfTables, streamsAsList } from './stream-settings.js';

export interface Config {
  text: string;
  /** What the file sets, by dotted key. */
  written: Partial<Record<ConfigKey, TomlValue>>;
  settings: Settings;
  /** The job of the watched folder comes first. */
  jobs: Job[];
}

export type ConfigKey = SettingKey | `job_defaults.${JobKey}` | `job.${string}.${JobKey}`;

/** What lies at the top of a drive, is locked or denied, and would make every backup of a whole drive incomplete. */
const EXCLUDE_ON_WINDOWS = `exclude = ['$RECYCLE.BIN/', 'System Volume Information/', 'pagefile.sys', 'hiberfil.sys', 'swapfile.sys', 'DumpStack.log.tmp']`;

export function firstConfig(listen: string): string {
  return `# Settings of dibs. Edit this file or use "dibs config set KEY VALUE"; a running daemon picks changes up.
# "dibs config get" shows every setting.

# Where peers reach this machine, or "none" if they cannot.
listen = ${JSON.stringify(listen)}

# The address to give to peers, if it is not that of this machine (a router that forwards the port, say).
# announce = "home.example.org:6363"

# What to leave out, as in .gitignore.
${IS_WINDOWS ? EXCLUDE_ON_WINDOWS : '# exclude = ["node_modules", "*.tmp"]'}

# Where to send alerts. Try it with "dibs notify test".
# notify.email.to = "me@example.org"
# notify.email.server = "mail.example.org:587"

# A job, besides the watched folder. Tables such as this go last.
# [job.etc]
# paths = ["/etc"]
# schedule = ["full 1st sun at 2:05", "daily at 2:05"]

# A job that stores what a command writes, as a file of that name.
# [job.shop]
# streams = { "shop.sql" = "pg_dump shop" }
# schedule = "daily at 2:05"
`;
}

/**
 * Finds the setting for a key as it was typed, and gives the key in its right spelling. `table` is `job.NAME` or
 * `job_defaults`, if the key is in one of those.
 * @throws UsageError, which suggests the nearest key.
 */
export function lookUpKey(typed: string | string[]): { key: ConfigKey; setting: Setting<unknown>; table?: string } {
  const steps = typeof typed === 'string' ? typed.split('.').map((step) => step.trim()) : typed;
  const top = plainKey(steps[0]!);
  const name = steps[1] ?? '';
  const isJob = top === 'job' && steps.length > 2;
  if (isJob) checkJobName(name);
  const table = isJob ? `job.${name}` : top === 'job_defaults' ? top : undefined;
  const rest = plainKey(steps.slice(isJob ? 2 : table ? 1 : 0).join('.'));
  const known: Record<string, Setting<unknown>> = table ? JOB_SETTINGS : SETTINGS;
  const prefix = table ? `${table}.` : '';
  if (Object.hasOwn(known, rest)) return { key: (prefix + rest) as ConfigKey, setting: known[rest]!, table };

  const problem = `There is no setting "${steps.join('.').slice(0, 100)}".`;
  if (table && Object.hasOwn(SETTINGS, rest))
    throw new UsageError(`${problem} ${rest} is not a setting of a job: put it above the first [table].`);
  // In `job.paths` the job's name was left out, so the suggestion has NAME for it and does not take `paths` as one.
  const jobPrefix = `job.${steps.length > 2 || !Object.hasOwn(JOB_SETTINGS, name) ? name || 'NAME' : 'NAME'}.`;
  const jobKeys = Object.keys(JOB_SETTINGS).flatMap((key) => [jobPrefix + key, `job_defaults.${key}`]);
  const candidates = [...Object.keys(known), ...(table ? [] : jobKeys)];
  throw new UsageError(`${problem} Did you mean ${prefix}${nearest(rest, candidates)}?`);
}

/**
 * Every value in the parsed TOML, with the steps of its key. An empty `[job.NAME]` has no value and would go unnoticed,
 * so it yields `enabled = true`.
 */
function* leavesOf(table: object, above: string[] = []): Generator<[string[], unknown]> {
  for (const [key, value] of Object.entries(table) as [string, unknown][]) {
    const steps = [...above, key];
    const isTable = typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
    const isStreams = plainKey(key) === 'streams' && steps.length === (plainKey(steps[0]!) === 'job' ? 3 : 2);
    if (!isTable) yield [steps, value];
    else if (isStreams) yield [steps, streamsAsList(value)];
    else if (Object.keys(value).length > 0) yield* leavesOf(value, steps);
    else if (steps.length === 2 && plainKey(steps[0]!) === 'job') yield [[...steps, 'enabled'], true];
  }
}

function checkWritten(value: unknown): TomlValue {
  if (value instanceof Date) throw new UsageError('Write it in quotes.');
  if (!Array.isArray(value) || value.flat().every((each) => typeof each === 'string')) return value as TomlValue;
  throw new UsageError('A list holds text in quotes, and a job is written [job.NAME], with single brackets.');
}

function parseToml(text: string, path: string): object {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const reason = error.message.split('\n')[0]!.replace('Invalid TOML document: ', '');
    throw new UsageError(`${path}, line ${error.line}: ${reason}. Text needs quotes, as in: poll_interval = "10m"`);
  }
}

/** @throws UsageError, which names the line. */
export function parseConfig(text: string, path: string): Config {
  const atKey = <T>(key: string, read: () => T): T => {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      const line = lineOf(text, key);
      throw new UsageError(`${path}${line ? `, line ${line}` : ''}, ${key.slice(0, 100)}: ${error.message}`);
    }
  };
  const written: Config['written'] = {};
  const values: Record<string, unknown> = Object.fromEntries(
    Object.entries(SETTINGS).map(([key, each]) => [key, each.parse(each.fallback)]),
  );
  const tables = new Map<string, Record<string, unknown>>();
  for (const [steps, value] of leavesOf(parseToml(text, path))) {
    atKey(steps.join('.'), () => {
      if (plainKey(steps.at(-1)!) === 'streams') checkIsNoListOfTables(value);
      const given = checkWritten(value);
      const { key, setting, table } = lookUpKey(steps);
      if (key in written) throw new UsageError('It is set twice.');
      written[key] = given;
      const parsed = setting.parse(given);
      if (!table) {
        values[key] = parsed;
        return;
      }
      if (!tables.has(table)) {
        const names = [...tables.keys()].filter((each) => each !== 'job_defaults');
        const sameJob = names.find((each) => plainName(each) === plainName(table));
        if (sameJob)
          throw new UsageError(`${listed([sameJob, table])} are the same job. Spell them alike, or rename one.`);
        if (names.length >= JOB_LIMITS.jobs && table !== 'job_defaults')
          throw new UsageError(`There are more than ${JOB_LIMITS.jobs} jobs.`);
      }
      tables.set(table, { ...tables.get(table), [key.slice(table.length + 1)]: parsed });
    });
  }
  const settings = values as Settings;
  return { text, written, settings, jobs: jobsFrom(tables, settings, atKey) };
}

export function isValidToml(text: string): boolean {
  try {
    return !!parse(text);
  } catch {
    return false;
  }
}

export const masked = ({ secret }: Setting<unknown>, value: TomlValue): TomlValue =>
  secret && value !== '' ? '(hidden)' : value;

/**
 * The value in force, as the file would have it. A job's key that is not set falls back on `[job_defaults]`, then on
 * the general setting if it inherits one, and then on its default. The watched folder's job skips `[job_defaults]`.
 */
export function shownValue({ written, jobs }: Config, key: ConfigKey): TomlValue {
  const { setting, table } = lookUpKey(key);
  const rest = table ? key.slice(table.length + 1) : key;
  const job = table?.startsWith('job.') ? jobNamed(jobs, table.slice('job.'.length)) : undefined;
  const places = [key, job && job !== jobs[0] && `job_defaults.${rest}`, isInherited(rest) && rest];
  const set = new Map(Object.entries(written).map(([each, value]) => [plainKey(each), value]));
  const found = places.map((place) => (place ? set.get(plainKey(place)) : undefined));
  return masked(setting, found.find((value) => value !== undefined) ?? setting.fallback);
}

/** The value that words on a command line stand for. */
export function valueFromWords(key: ConfigKey, words: string[]): TomlValue {
  const { setting } = lookUpKey(key);
  const text = words.join(' ').trim();
  if (Array.isArray(setting.fallback)) {
    if (key.endsWith('.streams') && text.startsWith('{') && isValidToml(`table = ${text}`))
      return streamsAsList(parse(`table = ${text}`).table as object);
    if (text.startsWith('[') && isValidToml(`list = ${text}`)) return parse(`list = ${text}`).list as string[];
    // `daily at 2:05` without quotes arrives as three words, and is one item. A word with a space in it was quoted, and
    // then each word is an item.
    const isOnePhrase = setting.phrases && words.every((word) => !/\s/.test(word));
    return (isOnePhrase ? [text] : words).filter(Boolean);
  }
  const value = setting.parse(text);
  return typeof value === 'boolean' || (typeof value === 'number' && String(value) === text) ? value : text;
}

/**
 * Returns `changed` if it is a valid config. An edit can break TOML that was valid, as when the key belongs in an
 * inline table. The error then says so, and does not point at a line that the user never wrote.
 */
function checkEdit(before: string, changed: string, key: string, path: string): string {
  if (isValidToml(before) && !isValidToml(changed)) {
    throw new UsageError(
      `${path} sets ${key.split('.')[0]} in a way that dibs cannot edit. Change ${key} in an editor.`,
    );
  }
  parseConfig(changed, path);
  return changed;
}

/** Sets one key, and keeps the comments and the order of the file. */
export function withSetting(text: string, key: ConfigKey, value: TomlValue, path: string): string {
  return checkEdit(text, withAssignment(text, key, value, lookUpKey(key).table), key, path);
}

/**
 * Adds `[job.NAME]` at the end, and leaves the rest of the file as it is.
 * @param comment Goes above the table.
 * @throws UsageError if the file has that job already, or the job has a mistake.
 */
export function withJob(text: string, name: string, job: WrittenJob, path: string, comment = ''): string {
  checkJobName(name);
  const table = `job.${name}`;
  if (statementsOf(text).some(({ key }) => `${key}.`.startsWith(`${plainKey(table)}.`)))
    throw new UsageError(`${path} has a job ${name} already. Remove or rename it first.`);
  const lines = [
    ...(comment ? comment.split('\n').map((line) => `# ${line.replace(/\p{Cc}/gu, ' ')}`) : []),
    header(table),
    ...Object.entries(job).flatMap(([key, value]) => (value === undefined ? [] : assignment(key, value))),
  ];
  return checkEdit(text, `${text.trimEnd()}\n\n${lines.join('\n')}\n`, table, path);
}

/** What the file says that is valid, and may not be what was meant. */
export function warningsIn({ settings, jobs, written }: Config): string[] {
  const zeroRates = Object.entries(written).filter(
    ([key, value]) => /(^|\.)bandwidth(\.|$)/.test(key) && hasZeroRate(String(value)),
  );
  const doubts = settings.exclude.flatMap(patternsIn).flatMap((pattern) => doubtAbout(pattern) ?? []);
  return [
    ...doubts.map((doubt) => `exclude: ${doubt}`),
    ...zeroRates.map(([key]) => `${key}: a rate of 0 means no limit. To send nothing for a while: dibs pause`),
    ...jobs.flatMap(warningsOf),
  ];
}

/** The job that backs up the watched folder. */
export const watchedJobOf = ({ jobs }: Config): Job => jobs[0]!;
