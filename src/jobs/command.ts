import { UsageError } from '../base/errors.js';
import { shellWord } from '../base/text.js';

/** A line for `sh -c`, or a program with its arguments, which no shell sees. */
export type Command = string | string[];

/**
 * The facts about a run or an alert that a command is given. The fact `job`, for example, is in the variable
 * `DIBS_JOB`, and replaces an argument that is exactly `{job}`.
 */
export const FACT_NAMES = [
  ...['node', 'job', 'type', 'level', 'run', 'attempt', 'outcome', 'error', 'snapshot', 'files', 'bytes'],
  ...['alert', 'severity', 'state', 'subject', 'message'],
] as const;
export type Facts = Partial<Record<(typeof FACT_NAMES)[number], string | number>>;

const FACT = new RegExp(`(?<!\\$)\\{(${FACT_NAMES.join('|')})\\}`);

function checkCommand(command: Command): void {
  const [first, ...rest] = [command].flat();
  if (!first?.trim()) throw new UsageError('A command is empty.');
  if ([first, ...rest].some((word) => word.includes('\0')))
    throw new UsageError('A command cannot hold a NUL character.');
  if (first.startsWith('-') || factIn(first)) {
    throw new UsageError(
      'A list holds whole commands, and this one has a lone argument. Write a command with its arguments as [["program", "argument"]].',
    );
  }
  const pasted = [first, ...rest.filter((word) => !factIn(word))].map((word) => FACT.exec(word)?.[1]).find(Boolean);
  if (pasted) {
    throw new UsageError(
      `{${pasted}} works only as a whole argument, as in [["program", "{${pasted}}"]]. In a shell line, write "$DIBS_${pasted.toUpperCase()}".`,
    );
  }
}

/** The fact that a whole argument stands for. */
export function factIn(argument: string): keyof Facts | undefined {
  return FACT_NAMES.find((name) => argument === `{${name}}`);
}

/** One shell line, or a list of commands. */
export function parseCommands(written: unknown): Command[] {
  if (written === '') return [];
  if (typeof written !== 'string' && !Array.isArray(written)) throw new UsageError('A command is text in quotes.');
  const commands = typeof written === 'string' ? [written] : (written as Command[]);
  commands.forEach(checkCommand);
  return commands;
}

export const commandText = (command: Command): string =>
  typeof command === 'string' ? command : command.map(shellWord).join(' ');
