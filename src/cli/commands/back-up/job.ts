import { formatDate, isoDate, parseDate } from '../../../base/dates.js';
import { systemDisk } from '../../../base/disk.js';
import { DibsError } from '../../../base/errors.js';
import { defaultPaths } from '../../../config/paths.js';
import { JOB_LIMITS } from '../../../jobs/limits.js';
import { askNode } from '../../connect.js';
import { printJobs, printRuns } from '../../job-reports.js';
import type { Register } from '../../options.js';
import type { Terminal } from '../../terminal.js';
import { wholeNumber } from '../../whole-number.js';

/** It needs only the config, so the node stays closed. */
async function printNext(terminal: Terminal, name: string, count: number, from: number): Promise<void> {
  const paths = defaultPaths();
  if ((await systemDisk.sizeOf(paths.config)) === undefined)
    throw new DibsError(`There is no node in ${paths.top}. Make one with: dibs init`);
  const [{ readConfig }, { jobNamed }, { runTimes, levelAt }] = await Promise.all([
    import('../../../config/read-config.js'),
    import('../../../config/job-settings.js'),
    import('../../../jobs/schedule.js'),
  ]);
  const job = jobNamed((await readConfig(systemDisk, paths.config)).jobs, name);
  const times: number[] = [];
  for (const time of runTimes(job, from - 1)) {
    times.push(time);
    if (times.length === count) break;
  }
  terminal.result(times.map(isoDate), () => {
    for (const time of times) {
      const weekday = new Date(time).toDateString().slice(0, 3);
      terminal.say(`${weekday} ${formatDate(time)}  ${levelAt(job, time) ?? ''}`.trimEnd());
    }
  });
  if (job.schedules.length === 0) terminal.notice(`The job ${job.name} has no schedule.`);
  else if (!job.enabled) terminal.notice(`The job ${job.name} is not enabled, so none of these runs will start.`);
}

const SAMPLE = `
A job in config.toml has paths, or streams, which store what commands write, or both:
  [job.shop]
  paths = ["/srv/shop"]
  streams = { "shop.sql" = "pg_dump shop" }
  schedule = "daily at 2:05"`;

export const register: Register = (program, terminal) => {
  const family = program
    .command('job')
    .description('list, run and follow the jobs of config.toml')
    .addHelpText('after', SAMPLE);

  family
    .command('list')
    .description('each job, with its last run and its next')
    .action(async () => {
      terminal.result(await askNode(terminal, 'jobList', {}), (jobs) => printJobs(terminal, jobs));
    });

  family
    .command('run <name>')
    .description('run a job now, in its turn; Ctrl-C cancels it')
    .option('--level <level>', 'full, differential or incremental; catalog, data or disk; sample or all')
    .option('--detach', 'leave it to the daemon, and return at once')
    .action(async (name: string, { level, detach }: { level?: string; detach?: boolean }) => {
      const params = { name, detach, level: level?.trim().toLowerCase() };
      terminal.result(await askNode(terminal, 'jobRun', params, { long: true }), (run) => {
        if (run.outcome === 'queued') return terminal.say(`The job is queued. Follow it with: dibs job log ${run.job}`);
        const colour = run.outcome === 'ok' ? 'green' : run.outcome === 'partial' ? 'yellow' : 'red';
        terminal.say(`${run.job}, run ${run.run}: ${run.outcome}. ${run.message.replaceAll('\n', ' ')}`, colour);
      });
    });

  family
    .command('history [name]')
    .description('past runs, with files, bytes, duration and outcome')
    .action(async (name?: string) => {
      terminal.result(await askNode(terminal, 'jobHistory', { name }), (runs) =>
        runs.length > 0 ? printRuns(terminal, runs) : terminal.say('There has been no run yet.'),
      );
    });

  family
    .command('log [name]')
    .description('the log of the last run, with the output of its commands')
    .option('--run <number>', 'of an earlier run', wholeNumber('--run', 1))
    .action(async (name: string | undefined, { run }: { run?: number }) => {
      terminal.result(await askNode(terminal, 'jobLog', { name, run }), (found) => {
        printRuns(terminal, [found]);
        terminal.say();
        for (const line of found.log) terminal.say(line);
        if (found.log.length === 0 || found.outcome === 'interrupted')
          terminal.say(found.message.replaceAll('\n', ' '));
      });
    });

  family
    .command('cancel <name>')
    .description('end a run, take it out of the queue, or call off its retry')
    .action(async (name: string) => {
      terminal.result(await askNode(terminal, 'jobCancel', { name }), ({ job, run }) => {
        if (!run) terminal.say(`The run that ${job} was waiting for is called off.`);
        else terminal.say(`Run ${run.run} of ${job} has ended: ${run.outcome}.`);
      });
    });

  family
    .command('next <name>')
    .description('the coming run times')
    .option('--count <number>', 'how many', wholeNumber('--count', 1, JOB_LIMITS.nextCount), 5)
    .option('--from <date>', 'from that time on, and not from now', (text) => parseDate(text, Date.now(), 'start'))
    .action((name: string, { count, from = Date.now() }: { count: number; from?: number }) =>
      printNext(terminal, name, count, from),
    );
};

export const examples = [
  'job list',
  'job run photos --level full',
  'job history photos',
  'job log photos',
  'job cancel photos',
  'job next photos --count 3',
];
