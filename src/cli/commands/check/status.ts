import { DibsError } from '../../../base/errors.js';
import { formatDate } from '../../../base/dates.js';
import { describeProgress } from '../../../base/progress.js';
import { listed, plural, shellWord } from '../../../base/text.js';
import { formatSize } from '../../../base/units.js';
import type { Status } from '../../../status/status.js';
import type { Verdict } from '../../../status/verdict.js';
import { askNode, withNode } from '../../connect.js';
import { freshStatus } from '../../fresh-status.js';
import { printJobs } from '../../job-reports.js';
import type { Register } from '../../options.js';
import { firstLines, printPeers, printVerdict } from '../../reports.js';
import type { Terminal } from '../../terminal.js';

const ENDING_OF_LEVEL = { safe: 'done', 'at-risk': 'partial', unsafe: 'failed' } as const;

/** A daemon of release 0.1.0 gives no verdict. */
type ShownStatus = Omit<Status, 'verdict' | 'backups'> & { verdict?: Verdict; backups?: Status['backups'] };

/** What needs the user, apart from what the headline has said. */
function troubleLines({ verdict, attention, peers }: ShownStatus): string[] {
  const [worst, ...others] = verdict?.reasons ?? [];
  const onlyReasons = others.filter(
    ({ code, message }) => !attention.some((item) => item.code === code) && !worst!.message.includes(message),
  );
  const messages = attention.map(({ message }) => message.replaceAll('\n', ' '));
  const unplaced = peers.filter(({ seemsHere }) => seemsHere).map(({ name }) => name);
  return [
    ...onlyReasons.map(({ message, mend }) => `! ${message} To mend it: ${mend}`),
    ...messages.filter((message) => message !== worst?.message).map((message) => `! ${message}`),
    ...(unplaced[0] && !verdict?.reasons.some(({ code }) => code === 'site')
      ? [
          `? ${listed(unplaced)} may be in this building, and would then burn with it. Say where: dibs peer edit ${shellWord(unplaced[0])} --site NAME (this building is "here")`,
        ]
      : []),
  ];
}

function print(terminal: Terminal, status: ShownStatus): void {
  const { activity, outbox, lostFiles, peers, jobs, backups = [] } = status;
  printVerdict(terminal, status);
  for (const { label, progress } of backups) {
    const when =
      progress?.protectedAt && !progress.holdUp
        ? ` Protected at about ${formatDate(progress.protectedAt).slice(0, 16)}.`
        : '';
    if (progress) terminal.say(`Backing up ${label}: ${describeProgress(progress)}.${when}`);
  }
  if (activity !== 'idle' && !backups.some(({ progress }) => progress))
    terminal.say(`Newer changes may not be in a snapshot yet: the daemon is ${activity}.`);
  if (status.pruning) terminal.say('Old snapshots are being pruned. Backups and restores go on meanwhile.');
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
  const troubles = troubleLines(status);
  if (troubles.length > 0) terminal.say();
  for (const line of troubles) terminal.say(line, 'yellow');
}

export const register: Register = (program, terminal) =>
  program
    .command('status')
    .description('am I safe, how many peers can I lose, what needs me')
    .option('--check', 'ask the holders now, and exit with 0 if safe, 3 if at risk, 1 if not safe')
    .action(async ({ check }: { check?: boolean }) => {
      const status: ShownStatus = await (check ? withNode(terminal, freshStatus) : askNode(terminal, 'status', {}));
      if (check) {
        if (!status.verdict)
          throw new DibsError(
            'The daemon is of an older version, which gives no verdict. Run "dibs stop", then: dibs start',
          );
        terminal.ended(ENDING_OF_LEVEL[status.verdict.level]);
      }
      terminal.result(status, () => print(terminal, status));
    });

export const examples = ['status', 'status --check', 'status --json'];

export const leadsGroup = true;
