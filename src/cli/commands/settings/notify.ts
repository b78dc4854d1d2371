import { askNode } from '../../connect.js';
import type { Register } from '../../options.js';

export const register: Register = (program, terminal) =>
  program
    .command('notify')
    .description('try the ways in which alerts are sent')
    .command('test')
    .description('send a test alert by e-mail, webhook and command, as far as they are set')
    .action(async () => {
      terminal.result(await askNode(terminal, 'notifyTest', {}, { long: true }), (all) => {
        for (const { channel, ok, error } of all)
          terminal.say(`${channel}: ${ok ? 'sent' : `failed. ${error}`}`, ok ? 'green' : 'red');
      });
    });

export const examples = ['notify test'];
