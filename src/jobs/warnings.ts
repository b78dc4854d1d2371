import { doubtAbout, patternsIn } from '../backup/scan/pattern-lists.js';
import type { Job } from './job.js';
import { hasPipe } from './shell.js';

// What a job does as documented, and its writer may not have meant. None of it is an error, since it may be meant.

/** The commands are not quoted, as they may hold a password. */
export function pipeWarningsOf({ name, before }: Job): string[] {
  const lines = before.map((command) =>
    typeof command === 'string' ? command : /(^|\/)(ba|da|z)?sh$/.test(command[0]!) ? command.slice(1).join(' ') : '',
  );
  if (!lines.some((line) => hasPipe(line) && !line.includes('pipefail'))) return [];
  return [
    `job.${name}.before has a pipe, and only its last command decides whether the job goes on: a dump that fails would pass unnoticed. ` +
      `Store dumps with streams, which checks every part: streams = { "dump.gz" = "COMMAND | gzip" }`,
  ];
}

export function warningsOf(job: Job): string[] {
  const doubtsIn = (key: 'exclude' | 'include'): string[] =>
    job[key]
      .flatMap(patternsIn)
      .flatMap((pattern) => doubtAbout(pattern) ?? [])
      .map((doubt) => `job.${job.name}.${key}: ${doubt}`);
  return [
    ...job.schedules.flatMap(({ warning }) => (warning ? `job.${job.name}.schedule: ${warning}` : [])),
    ...pipeWarningsOf(job),
    ...doubtsIn('exclude'),
    ...doubtsIn('include'),
  ];
}
