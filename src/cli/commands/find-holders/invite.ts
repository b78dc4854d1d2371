import { DAY } from '../../../base/clock.js';
import { formatDate } from '../../../base/dates.js';
import { formatSize, parseDuration, parseSize } from '../../../base/units.js';
import { askNode } from '../../connect.js';
import type { Register } from '../../options.js';

export const register: Register = (program, terminal) =>
  program
    .command('invite')
    .description('print a one-use code with which a friend swaps space with you')
    .requiredOption('--give <size>', 'space that you keep for the friend', parseSize)
    .requiredOption('--get <size>', 'space that the friend keeps for you', parseSize)
    .option('--expires <time>', 'how long the code is good (default: 7d)', parseDuration)
    .action(async ({ give, get, expires = 7 * DAY }: { give: number; get: number; expires?: number }) => {
      terminal.result(
        await askNode(terminal, 'invite', { giveBytes: give, getBytes: get, lifetimeMs: expires }),
        (made) => {
          terminal.notice(
            `You give ${formatSize(give)} and get ${formatSize(get)}. The code works once, until ${formatDate(made.expires).slice(0, 16)}.`,
          );
          terminal.notice(
            `Your friend must be able to reach ${made.addresses.join(' or ')}; if not, set "announce" and invite again.`,
          );
          terminal.notice('Send it privately. Your friend runs: dibs join CODE');
          terminal.say(made.code);
        },
      );
    });

export const examples = ['invite --give 50GB --get 50GB'];
