import { JOB_LIMITS } from '../limits.js';
import { hooksOf } from './bacula-commands.js';
import { fileSetOf } from './bacula-file-set.js';
import type { Ledger } from './bacula-ledger.js';
import { allIn, inherited, type JobTable, nameOf, oneIn, type Resources } from './bacula-resources.js';
import { levelOf, schedulesOf } from './bacula-schedules.js';
import { type Directive, keyOf } from './bacula-syntax.js';
import { baculaBytes, baculaCount, baculaFlag, baculaSeconds, durationText } from './bacula-units.js';

const POOL_KEYS = ['pool', 'fullbackuppool', 'incrementalbackuppool', 'differentialbackuppool'];
const NOT_JOBS = new Map([
  ['restore', 'a restore needs no job: dibs restore --to DIR'],
  ...['migrate', 'migration', 'copy'].map(
    (type) => [type, 'shards are spread over the holders, and moved by repair'] as const,
  ),
]);

/** Zero means no limit, which needs no setting. */
function timeLimit(directive: Directive | undefined, ledger: Ledger): string | undefined {
  const seconds = ledger.read(directive, baculaSeconds, 'a time');
  return seconds ? durationText(seconds) : undefined;
}

/** A pool's Job Retention overrides the client's. Of several pools the longest counts, so that nothing goes early. */
function retentionOf(client: Directive | undefined, pools: Directive[], ledger: Ledger): string | undefined {
  const ofEachPool = (key: string): Directive[] =>
    (pools.length > 0 ? pools : [undefined]).flatMap((pool) => oneIn(pool, key) ?? oneIn(client, key) ?? []);
  const given =
    ['jobretention', 'volumeretention', 'fileretention'].map(ofEachPool).find(({ length }) => length > 0) ?? [];
  const longest = Math.max(0, ...given.map((each) => ledger.read(each, baculaSeconds, 'a time') ?? 0));
  return longest > 0 ? durationText(longest) : undefined;
}

function retriesOf(lineage: Directive[], ledger: Ledger): JobTable {
  const times = inherited(lineage, 'rescheduletimes');
  const interval = inherited(lineage, 'rescheduleinterval');
  const onError = inherited(lineage, 'rescheduleonerror');
  if (!ledger.read(onError, baculaFlag, 'yes or no')) return {};
  const count = ledger.read(times, baculaCount, 'a whole number') || Infinity;
  if (count > JOB_LIMITS.retries)
    ledger.change(times ?? onError!, `a run is tried again ${JOB_LIMITS.retries} times at most`);
  return { retries: Math.min(count, JOB_LIMITS.retries), retry_interval: timeLimit(interval, ledger) };
}

/** A Job with its JobDefs filled in. Undefined, with the reason in the ledger, if it has no counterpart. */
export function jobOf(job: Directive, resources: Resources, ledger: Ledger): JobTable | undefined {
  const lineage = resources.lineage(job);
  const own = (key: string): Directive | undefined => inherited(lineage, key);
  const type = keyOf(own('type')?.value ?? 'backup');
  if (NOT_JOBS.has(type)) return void ledger.leave(job, NOT_JOBS.get(type)!);
  if (!['backup', 'verify', 'admin'].includes(type)) return void ledger.lose(job, 'its Type is none that dibs knows');
  const lacksDefaults =
    lineage.filter((each) => oneIn(each, 'jobdefs') && !resources.follow(oneIn(each, 'jobdefs'), 'jobdefs')).length > 0;
  const files = type === 'backup' ? fileSetOf(resources.follow(own('fileset'), 'fileset'), ledger) : {};
  if (!files) return void ledger.lose(job, 'it has no path that dibs can back up');

  const client = resources.find('client', own('client')?.value);
  ledger.take(oneIn(job, 'name'), own('type'), own('client'), oneIn(client, 'name'));
  if (baculaFlag(own('allowduplicatejobs')?.value ?? '') === false) ledger.take(own('allowduplicatejobs'));
  if (baculaFlag(own('accurate')?.value ?? '')) ledger.take(own('accurate'));
  for (const run of lineage.flatMap((each) => allIn(each, 'run')))
    ledger.lose(run, 'a job cannot start another; give that one a schedule');
  const { schedules, pools: poolsOfRuns } = schedulesOf(resources.follow(own('schedule'), 'schedule'), type, ledger);
  const pools = [...POOL_KEYS.map((key) => own(key)?.value), ...poolsOfRuns].flatMap(
    (name) => resources.find('pool', name) ?? [],
  );
  const { commands, isWhole, prunes } = hooksOf(
    lineage,
    { c: own('client')?.value, f: own('fileset')?.value, n: nameOf(job), t: type[0]!.toUpperCase() + type.slice(1) },
    ledger,
  );
  if (!isWhole) ledger.change(job, 'it is not enabled, because one of its commands is missing', true);
  if (lacksDefaults) ledger.change(job, 'it is not enabled, because its JobDefs is missing', true);
  const isEnabled = [own('enabled'), oneIn(client, 'enabled')]
    .map((each) => ledger.read(each, baculaFlag, 'yes or no'))
    .every((flag) => flag !== false);
  const level = type === 'admin' ? undefined : own('level');
  const speed = own('maximumbandwidth') ?? oneIn(client, 'maximumbandwidthperjob');
  const bytesPerSecond = ledger.read(speed, baculaBytes, 'a speed');
  const maxRunTime = timeLimit(own('maxruntime'), ledger);
  const hasCommands = Object.values(commands).some(({ length }) => length > 0);
  return {
    type: type === 'backup' ? undefined : type,
    action: type === 'admin' ? (prunes || (isWhole && !hasCommands) ? 'prune' : 'none') : undefined,
    enabled: isEnabled && isWhole && !lacksDefaults ? undefined : false,
    level: level && levelOf(level, level.value, type, ledger),
    ...files,
    schedule: schedules,
    max_full_interval: type === 'backup' ? timeLimit(own('maxfullinterval'), ledger) : undefined,
    ...commands,
    // Bacula lets a command run for as long as its job may.
    hook_timeout: hasCommands ? (maxRunTime ?? '200d') : undefined,
    priority: ledger.read(own('priority'), (text) => baculaCount(text) || undefined, 'a whole number above 0'),
    max_run_time: maxRunTime,
    max_start_delay: timeLimit(own('maxstartdelay'), ledger),
    ...retriesOf(lineage, ledger),
    bandwidth: bytesPerSecond ? `${bytesPerSecond / 1000}kB` : undefined,
    'keep.within': type === 'backup' ? retentionOf(client, pools, ledger) : undefined,
  };
}
