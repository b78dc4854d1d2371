import { askNode } from '../../connect.js';
import type { Register } from '../../options.js';
import { absolutePathOf } from '../../typed-paths.js';

export const register: Register = (program, terminal) =>
  program
    .command('remove <paths...>')
    .description('stop backing up what was added; neither the files nor their snapshots are touched')
    .action(async (paths: string[]) => {
      terminal.result(await askNode(terminal, 'removeSources', { paths: paths.map(absolutePathOf) }), ({ removed }) => {
        for (const { path, coveredBy } of removed)
          terminal.say(
            coveredBy
              ? `${path} has no link any more, but IS STILL backed up as a part of ${coveredBy}. To leave it out, name it in a .dibsignore file there.`
              : `${path} is no longer backed up.`,
          );
        terminal.say(
          'What is stored of it stays until retention drops those snapshots. To keep one: dibs snapshot pin ID',
        );
      });
    });

export const examples = ['remove ~/Downloads'];
