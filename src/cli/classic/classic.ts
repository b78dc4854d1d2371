import type { Command } from 'commander';
import type { Register } from '../options.js';
import { type Classic, prepare } from './command.js';
import { contractCommands } from './contracts.js';
import { daemonCommands } from './daemon.js';
import { fileCommands } from './files.js';
import { peerCommands } from './peers.js';
import { showDatabase } from './show-database.js';

const INTRODUCTION = [
  'The commands of the original DIBS, with its flags. "dibs help COMMAND" lists those.',
  'A bare size is in kB. --local_quota is what you give, and --remote_quota what you get.',
  "A peer is named by its key's e-mail address. --talk is how you reach it, and --listen how it reaches you.",
  'Settings are also read from dibsrc.py in the state folder, which is never run.',
];

/** The commands of the original DIBS. The help lists them under a topic of their own. */
export const register: Register = (program, terminal) => {
  const commands: Command[] = [];
  const parts: Classic = {
    terminal,
    command(name, description, { needsNode } = { needsNode: true }) {
      const command = program.command(name, { hidden: true }).description(description);
      commands.push(command);
      return needsNode ? command.hook('preAction', () => prepare(terminal)) : command;
    },
    async run(name, ...args) {
      await program.commands.find((each) => each.name() === name)!.parseAsync(args, { from: 'user' });
    },
  };
  for (const register of [peerCommands, fileCommands, daemonCommands, showDatabase, contractCommands]) register(parts);

  const list = (): { name: string; description: string }[] =>
    commands.map((each) => ({ name: each.name(), description: each.description() }));
  const help = (): string =>
    terminal.json
      ? `${JSON.stringify(list(), null, 2)}\n`
      : [...INTRODUCTION, '', ...list().map(({ name, description }) => `  ${name.padEnd(18)}${description}`), ''].join(
          '\n',
        );
  const topic = program.command('classic', { hidden: true }).configureHelp({ formatHelp: help });
  topic.action(() => topic.outputHelp());
  program.addHelpText('after', '\nFor the commands of the original DIBS: dibs help classic');
};

export { examples } from './examples.js';
