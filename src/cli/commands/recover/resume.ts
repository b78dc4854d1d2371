import { withNode } from '../../connect.js';
import { oneOf, type Register } from '../../options.js';
import { confirm } from '../../prompts.js';

export const register: Register = (program, terminal) =>
  program
    .command('resume')
    .description('end a pause, or the one that follows a recovery')
    .option('--take-over', 'put this copy of the node in charge, after another has written')
    .option(
      '--keep <copy>',
      'with --take-over, whose snapshots go on: this, or other (the default)',
      oneOf('--keep', ['this', 'other'] as const),
    )
    .option('--yes', 'allow the commands in the recovered settings without asking')
    .action(async ({ takeOver, keep, yes }: { takeOver?: boolean; keep?: 'this' | 'other'; yes?: boolean }) => {
      const result = await withNode(terminal, async (ask) => {
        const commands = await ask('commandsToReview', {});
        if (commands.length > 0) {
          terminal.notice(
            'The recovered settings have these commands. Whoever had your key could have put them there:',
          );
          for (const command of commands) terminal.notice(`  ${command}`);
          await confirm('They will run from now on, unless you first take them out of config.toml.', yes);
        }
        return { ...(await ask('resume', { takeOver, keep, reviewed: commands })), commands };
      });
      terminal.result(result, ({ resumed, tookOver }) => {
        if (tookOver && keep === 'this')
          terminal.say('This copy is in charge now, and carries on from its own history.');
        else if (tookOver)
          terminal.say('This copy is in charge now, and carries on from the newest history that the holders have.');
        else terminal.say(resumed ? 'Automatic backup and retention are on again.' : 'Nothing was paused.');
      });
    });

export const examples = ['resume', 'resume --take-over --keep this'];
