import type { Command } from 'commander';
import { IS_WINDOWS } from '../base/system.js';
import type { Terminal } from './terminal.js';

/** For the help of dibs itself, and of the topic `classic`. */
const FEATURED_COMMANDS: Record<string, string[]> = {
  '': ['init', 'peer add', 'backup', 'kit', 'status'],
  classic: ['store', 'show_database'],
};

const runs = (example: string, path: string): boolean => `${example} `.startsWith(`${path} `);

/** A family of commands shows the first example of each member. */
function examplesOf(command: Command, path: string, all: string[]): string[] {
  const members = FEATURED_COMMANDS[path] ?? command.commands.map((each) => `${path} ${each.name()}`);
  if (members.length === 0) return all.filter((example) => runs(example, path));
  return members.flatMap((member) => all.find((example) => runs(example, member)) ?? []);
}

/** cmd.exe knows only double quotes, and a disk has a letter. */
const forWindows = (example: string): string =>
  example.replaceAll("'", '"').replace(/\/(media|mnt)\/usb\b/, 'E:\\dibs');

/** Ends the help of `command`, and of every command below it, with examples. */
export function addExamples(command: Command, terminal: Terminal, all: string[], path = ''): void {
  command.addHelpText('after', () => {
    const lines = examplesOf(command, path, all).map(
      (example) => `  dibs ${IS_WINDOWS ? forWindows(example) : example}`,
    );
    // With --json, this topic prints a document.
    if (path === 'classic' && terminal.json) return '';
    return ['', lines.length > 1 ? 'Examples:' : 'Example:', ...lines].join('\n');
  });
  for (const each of command.commands) addExamples(each, terminal, all, `${path} ${each.name()}`.trim());
}
