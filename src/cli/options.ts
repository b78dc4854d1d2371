import type { Command } from 'commander';
import { parseDate } from '../base/dates.js';
import { UsageError } from '../base/errors.js';
import { parseDuration } from '../base/units.js';
import { exactCurrentFolder } from './exact-arguments.js';
import type { Terminal } from './terminal.js';

/** Adds one command, or one family of commands, to the program. */
export type Register = (program: Command, terminal: Terminal) => void;

export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

/** What the file of a command exports. Its name is the command's, and its folder is its place in the help. */
export interface CommandFile {
  register: Register;
  /** Command lines without the leading `dibs`. Each is shown in the help of the command that it runs. */
  examples: string[];
  /** It comes first in its group of the help. The others follow by name. */
  leadsGroup?: boolean;
}

/** The parser of an option or argument that takes certain words. The shell completes those. */
export interface TakesWords {
  words: readonly string[];
}

/** One of some words, in any case. */
export function oneOf<T extends string>(flag: string, words: readonly T[]): ((text: string) => T) & TakesWords {
  const parse = (text: string): T => {
    const word = words.find((each) => each === text.trim().toLowerCase());
    if (!word) throw new UsageError(`${flag} takes ${words.join(', ')}; not "${text}".`);
    return word;
  };
  return Object.assign(parse, { words });
}

export interface SnapshotFlags {
  job?: string;
  at?: number;
}

export const dateArgument = (text: string): number => parseDate(text, Date.now());

export function withSnapshotFlags(command: Command): Command {
  return command
    .option('--job <name>', 'only snapshots of this job')
    .option('--at <date>', 'as things were at that time', dateArgument);
}

export function withWaitFlag(command: Command): Command {
  return command.option(
    '--wait <time>',
    'how long to wait for absent holders (default: only for passive ones, one poll_interval)',
    parseDuration,
  );
}

/** For commands that rewrite the catalog. */
export const FORCE = [
  '--force',
  'go on while holders are away, even if that lowers canLose until they return',
] as const;

export const short = (id: string): string => id.slice(0, 8);

/** For the folder that the command was run in, which may have been removed. */
export function currentFolder(): string | undefined {
  try {
    return exactCurrentFolder();
  } catch {
    return undefined;
  }
}
