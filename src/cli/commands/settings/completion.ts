import { Option } from 'commander';
import { UsageError } from '../../../base/errors.js';
import { collect, oneOf, type Register } from '../../options.js';

const SHELLS = ['bash', 'zsh', 'fish'] as const;

export const register: Register = (program, terminal) => {
  const gather = Object.assign((word: string, earlier?: string[]) => collect(word, earlier), { words: SHELLS });
  program
    .command('completion')
    .description('print the script that completes commands in bash, zsh or fish')
    .usage('[options] <shell>')
    .argument('<shell...>', SHELLS.join(', '), gather)
    .addOption(new Option('--for', 'complete the last of the words that follow').hideHelp())
    .action(async (words: string[], flags: { for?: boolean }) => {
      if (flags.for) {
        const found = await (await import('../../complete.js')).complete(program, words);
        const lines = [found.files ? 'files' : 'words', ...found.words.map(({ word, about }) => `${word}\t${about}`)];
        return void terminal.result(found, () => process.stdout.write(`${lines.join('\n')}\n`));
      }
      if (words.length > 1) throw new UsageError('Name one shell.');
      const shell = oneOf('completion', SHELLS)(words[0]!);
      const script = (await import('../../completion-scripts.js')).COMPLETION_SCRIPTS[shell];
      terminal.result({ shell, script }, () => process.stdout.write(`${script}\n`));
    });
};

export const examples = [
  'completion bash > ~/.local/share/bash-completion/completions/dibs',
  'completion zsh > ~/.zfunc/_dibs',
  'completion fish > ~/.config/fish/completions/dibs.fish',
];
