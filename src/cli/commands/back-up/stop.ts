import type { Register } from '../../options.js';
import { stopDaemon } from '../../stop-daemon.js';

export const register: Register = (program, terminal) =>
  program
    .command('stop')
    .description('stop the daemon')
    .action(async () => {
      terminal.result({ stopped: await stopDaemon(terminal) }, ({ stopped }) =>
        terminal.say(stopped ? 'The daemon has stopped.' : 'The daemon is not running.'),
      );
    });

export const examples = ['stop'];
