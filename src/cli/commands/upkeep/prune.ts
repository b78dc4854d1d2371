import { formatDate } from '../../../base/dates.js';
import { plural } from '../../../base/text.js';
import { formatSize } from '../../../base/units.js';
import { withNode } from '../../connect.js';
import { FORCE, type Register, short } from '../../options.js';
import { confirm } from '../../prompts.js';

export const register: Register = (program, terminal) =>
  program
    .command('prune')
    .description('apply retention and free space')
    .option('--dry-run', 'give the reason for each decision, and change nothing')
    .option(...FORCE)
    .option('--yes', 'do not ask')
    .action(async ({ dryRun, force, yes }: { dryRun?: boolean; force?: boolean; yes?: boolean }) => {
      const result = await withNode(
        terminal,
        async (ask) => {
          const preview = dryRun || yes ? undefined : await ask('prune', { dryRun: true }, terminal.asInterimCall());
          const going = preview?.snapshots.filter(({ keep }) => !keep) ?? [];
          if (going.length > 0)
            await confirm(`This removes ${plural(going.length, 'snapshot')}; "dibs prune --dry-run" shows which.`, yes);
          return ask('prune', { dryRun, force });
        },
        { long: true },
      );
      terminal.result(result, ({ snapshots, expired = [], deletedPacks, repackedPacks, freedBytes }) => {
        const shown = snapshots.filter(({ keep }) => dryRun || !keep);
        if (shown.length > 0)
          terminal.table(
            shown.map(({ keep, id, time, sources, reasons }) => [
              keep ? 'keep' : 'remove',
              short(id),
              formatDate(time),
              sources.join(' '),
              reasons.join(', '),
            ]),
          );
        for (const id of expired)
          terminal.say(`Dropped the unfinished backup ${short(id)}, which has been kept for 30 days.`);
        const removed = plural(snapshots.filter(({ keep }) => !keep).length, 'snapshot');
        terminal.say(
          `${dryRun ? 'Would remove' : 'Removed'} ${removed} and ${plural(deletedPacks, 'pack')}, and ${dryRun ? 'rewrite' : 'rewrote'} ${repackedPacks}.`,
        );
        if (freedBytes > 0)
          terminal.say(
            `That frees about ${formatSize(freedBytes)} before coding, once the holders' delete delay is over.`,
          );
      });
      if (result.postponed) terminal.notice(`The rest has to wait, because ${result.postponed}.`);
    });

export const examples = ['prune --dry-run'];
