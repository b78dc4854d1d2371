import { sleep, systemClock } from '../../../base/clock.js';
import { formatDate } from '../../../base/dates.js';
import { systemDisk } from '../../../base/disk.js';
import { defaultPaths } from '../../../config/paths.js';
import { LOG_LEVELS, type LogEntry, LogReader } from '../../../node/read-log.js';
import { oneOf, type Register } from '../../options.js';
import { toJson } from '../../terminal.js';
import { wholeNumber } from '../../whole-number.js';

const POLL_MS = 200;
const COLOURS = { info: undefined, warning: 'yellow', error: 'red' } as const;

interface Flags {
  follow?: boolean;
  lines: number;
  level?: LogEntry['level'];
}

function lineOf({ time, level, message, err, ...fields }: LogEntry): string {
  const reason = (err as { message?: unknown } | null | undefined)?.message;
  const shown = Object.entries(fields).map(([key, value]) => ` ${key}=${JSON.stringify(value)}`);
  const cause = typeof reason === 'string' ? `: ${reason.replaceAll('\n', ' ')}` : '';
  return `${formatDate(time)} ${level.padEnd(7)} ${message}${cause}${shown.join('')}`;
}

export const register: Register = (program, terminal) =>
  program
    .command('log')
    .description("show the daemon's log")
    .option('-f, --follow', 'go on showing new lines, until Ctrl-C')
    .option('-n, --lines <number>', 'how many of the last lines', wholeNumber('--lines', 0), 50)
    .option('--level <level>', 'only from this level up: info, warning or error', oneOf('--level', LOG_LEVELS))
    .action(async ({ follow, lines, level = 'info' }: Flags) => {
      const paths = defaultPaths();
      await (await import('../../../node/node-file.js')).checkNodeExists(paths, systemDisk);
      const reader = new LogReader(paths.log);
      let count = 0;
      const showMore = async (most: number): Promise<void> => {
        const entries: LogEntry[] = [];
        for await (const entry of reader.more())
          if (LOG_LEVELS.indexOf(entry.level) >= LOG_LEVELS.indexOf(level)) entries.push(entry);
        for (const entry of entries.slice(Math.max(0, entries.length - most))) {
          // With --json the output is one array with an entry on each line. It is closed at the end, even after Ctrl-C.
          if (terminal.json) await terminal.write(Buffer.from(`${count === 0 ? '[' : ','}${toJson(entry)}\n`));
          else terminal.say(lineOf(entry), COLOURS[entry.level]);
          count++;
          terminal.answered = true;
        }
      };
      try {
        await showMore(lines);
        while (follow && !terminal.signal.aborted) {
          await sleep(systemClock, POLL_MS, terminal.signal).catch(() => undefined);
          await showMore(Infinity);
        }
      } finally {
        await reader.close();
      }
      if (terminal.json) await terminal.write(Buffer.from(count === 0 ? '[]\n' : ']\n'));
    });

export const examples = ['log --follow --level warning'];
