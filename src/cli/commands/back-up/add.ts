import { askNode, runningNode } from '../../connect.js';
import type { Register } from '../../options.js';
import { absolutePathOf } from '../../typed-paths.js';

export const register: Register = (program, terminal) =>
  program
    .command('add <paths...>')
    .description('back up these files or folders from now on; they stay where they are')
    .action(async (paths: string[]) => {
      const result = await askNode(terminal, 'addSources', { paths: paths.map(absolutePathOf) });
      const hasDaemon = (await runningNode(terminal))?.daemon;
      terminal.result(result, ({ added }) => {
        for (const { path, link, isNew } of added) {
          if (isNew) terminal.say(`Added ${path}, by the link ${link}.`);
          else terminal.say(`${path} is ${link ? 'linked into' : 'in'} the watched folder already.`);
        }
        if (!added.some(({ isNew }) => isNew)) return;
        terminal.say(
          hasDaemon
            ? 'Nothing of it is stored yet. The daemon starts on it in a moment; see: dibs status'
            : 'Nothing of it is stored yet. Run "dibs backup", or have that done by itself: dibs start',
        );
      });
    });

export const examples = ['add ~/Documents ~/Pictures'];
