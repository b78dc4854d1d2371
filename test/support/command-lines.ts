import { buildProgram } from '../../src/cli/program.js';
import { Terminal } from '../../src/cli/terminal.js';

export const pathOf = (command) => (command.parent ? `${pathOf(command.parent)} ${command.name()}` : command.name());

/** The command that a line would run, or else the line and its fault. It stops there, with all flags and arguments read. */
export async function parse(line) {
  const words = line
    .replace(/ > .*/, '')
    .match(/'[^']*'|"[^"]*"|\S+/g)
    .map((word) => word.replace(/^['"]|['"]$/g, ''));
  const program = await buildProgram(new Terminal());
  program.hook('preAction', (_, command) => Promise.reject({ command }));
  const stopped = await program.parseAsync(words.slice(1), { from: 'user' }).catch((it) => it);
  return stopped.command ? pathOf(stopped.command) : `${line}: ${stopped.message}`;
}
