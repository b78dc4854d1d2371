import { askNode } from '../connect.js';
import type { Register } from '../options.js';

export const resume: Register = (program, terminal) =>
  program
    .command('resume')
    .description('end the pause that follows a recovery')
    .option('--take-over', 'put this copy of the node in charge, after another has written')
    .option('--yes', 'accepted for scripts; --take-over is itself the consent')
    .action(async ({ takeOver }: { takeOver?: boolean }) => {
      terminal.result(await askNode(terminal, 'resume', { takeOver }), ({ resumed, tookOver }) => {
        if (tookOver)
          terminal.say('This copy is in charge now, and carries on from the newest history that the holders have.');
        else terminal.say(resumed ? 'Automatic backup and retention are on again.' : 'Nothing was paused.');
      });
    });
