import { UsageError } from '../../../base/errors.js';
import { parseDuration } from '../../../base/units.js';
import { askNode } from '../../connect.js';
import type { Register } from '../../options.js';

export const register: Register = (program, terminal) =>
  program
    .command('pause')
    .description('stop backups and their transfers, as for a metered line or a video call')
    .option('--for <time>', 'go on by itself after so long, such as 2h (default: until "dibs resume")', parseDuration)
    .option('--all', 'also stop holding for others, so that no peer uses the line')
    .action(async ({ for: forMs, all }: { for?: number; all?: boolean }) => {
      if (forMs === 0) throw new UsageError('--for needs a time, such as 90m or 2h.');
      terminal.result(await askNode(terminal, 'pause', { forMs, all }), ({ message }) => {
        terminal.say(`${message} To go on ${forMs ? 'sooner' : 'again'}: dibs resume`);
        if (!all) terminal.say('Peers can still reach what you hold for them. To stop that too: dibs pause --all');
      });
    });

export const examples = ['pause --for 2h', 'pause --all'];
