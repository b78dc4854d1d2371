import { plural } from '../../../base/text.js';
import { formatSize } from '../../../base/units.js';
import { askNode } from '../../connect.js';
import { printJobs } from '../../job-reports.js';
import type { Register } from '../../options.js';
import { colourOf, firstLines, printPeers } from '../../reports.js';

export const register: Register = (program, terminal) =>
  program
    .command('status')
    .description('am I safe, how many peers can I lose, what needs me')
    .action(async () => {
      terminal.result(
        await askNode(terminal, 'status', {}),
        ({ summary, protection, activity, outbox, lostFiles, peers, jobs, attention }) => {
          // What is stored may be safe while nothing new is added to it, and that must not look green.
          const isBehind = attention.some(
            ({ code }) => code === 'backup' || code === 'stale' || code.startsWith('job-'),
          );
          terminal.say(summary, isBehind && protection === 'protected' ? 'yellow' : colourOf(protection));
          if (isBehind) terminal.say('But not every backup or job has gone as it should: see below.', 'yellow');
          if (activity !== 'idle')
            terminal.say(`Newer changes may not be in a snapshot yet: the daemon is ${activity}.`);
          if (outbox.shards > 0)
            terminal.say(`In the outbox: ${plural(outbox.shards, 'shard')} (${formatSize(outbox.bytes)}).`);
          for (const line of firstLines(lostFiles.map(({ path }) => `Lost: ${path}`))) terminal.say(line);
          if (peers.length > 0) {
            terminal.say();
            printPeers(terminal, peers);
          }
          if (jobs.length > 1 || jobs.some(({ enabled, next }) => !enabled || next)) {
            terminal.say();
            printJobs(terminal, jobs);
          }
          if (attention.length > 0) terminal.say();
          for (const { message } of attention) terminal.say(`! ${message.replaceAll('\n', ' ')}`, 'yellow');
        },
      );
    });

export const examples = ['status', 'status --json'];

export const leadsGroup = true;
