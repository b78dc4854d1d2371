import { formatDuration, formatSize } from '../../../base/units.js';
import { askNode } from '../../connect.js';
import type { Register } from '../../options.js';

export const register: Register = (program, terminal) =>
  program
    .command('join <code...>')
    .description("redeem a friend's invite")
    .option('--passive', 'never dial me; I will call you')
    .option('--name <name>', 'what to call the friend here')
    .option('--site <name>', 'the building that the friend is in; "here" is this one')
    .option('--address <host:port>', 'where the friend is, if not where the code says')
    .action(async (code: string[], flags: { passive?: boolean; name?: string; site?: string; address?: string }) => {
      terminal.result(await askNode(terminal, 'join', { code: code.join(''), ...flags }), (terms) => {
        terminal.say(`You have a contract with ${terms.name} (key ${terms.fingerprint}).`);
        terminal.say(
          `It keeps up to ${formatSize(terms.getBytes)} for you, and what you delete for ${formatDuration(terms.deleteDelayMs)} more.`,
        );
        terminal.say(
          `You keep up to ${formatSize(terms.giveBytes)} for it. ${terms.passive ? 'It never dials you; you call it.' : 'Either side dials.'}`,
        );
      });
    });

export const examples = ['join CODE', 'join CODE --passive --name office'];
