import type { Command, Option } from 'commander';
import { systemDisk } from '../base/disk.js';
import { printable } from '../base/text.js';
import { defaultPaths } from '../config/paths.js';
import type { TakesWords } from './options.js';

interface Completions {
  /** The shell offers file names itself. */
  files: boolean;
  words: { word: string; about: string }[];
}

const FILE_VALUES = ['file', 'dir', 'folder', 'path', 'paths'];

async function peerNames(): Promise<string[]> {
  const text = (await systemDisk.read(defaultPaths().contracts))?.toString() ?? '{}';
  return ((JSON.parse(text) as { peers?: { name: string }[] }).peers ?? []).map(({ name }) => name);
}

async function jobNames(): Promise<string[]> {
  const { readConfig } = await import('../config/read-config.js');
  return (await readConfig(systemDisk, defaultPaths().config)).jobs.map(({ name }) => name);
}

const settingKeys = async (): Promise<string[]> => Object.keys((await import('../config/settings.js')).SETTINGS);

/** A node that is missing or broken has no names to offer, and the command itself will say why. */
const orNone = (names: Promise<string[]>): Promise<string[]> => names.catch(() => []);

const nameOfValue = ({ flags }: Option): string => /[<[](\w*)/.exec(flags)?.[1] ?? '';

function wordsOf(value: { parseArg?: object }): readonly string[] | undefined {
  return (value.parseArg as Partial<TakesWords> | undefined)?.words;
}

async function valuesOfOption(option: Option): Promise<readonly string[] | 'files'> {
  if (FILE_VALUES.includes(nameOfValue(option))) return 'files';
  if (option.long === '--job') return orNone(jobNames());
  return option.flags === '--peer <name>' ? orNone(peerNames()) : (wordsOf(option) ?? []);
}

async function valuesOfArgument(command: Command, position: number): Promise<readonly string[] | 'files'> {
  const all = command.registeredArguments;
  const argument = all[position] ?? (all.at(-1)?.variadic ? all.at(-1) : undefined);
  if (!argument) return [];
  const name = argument.name();
  if (FILE_VALUES.includes(name)) return 'files';
  if (name === 'peer') return orNone(peerNames());
  if (name === 'key') return settingKeys();
  return command.parent?.name() === 'job' ? orNone(jobNames()) : (wordsOf(argument) ?? []);
}

/** @param typed The words after `dibs`. The last is the one to complete, and may be empty. */
export async function complete(program: Command, typed: string[]): Promise<Completions> {
  const help = program.createHelp();
  const optionsOf = (each: Command): Option[] => [...help.visibleOptions(each), ...help.visibleGlobalOptions(each)];
  const optionNamed = (flag: string): Option | undefined =>
    optionsOf(command).find(({ long, short, required }) => required && [long, short].includes(flag));
  let command = program;
  let position = 0;
  let awaited: Option | undefined;
  for (const word of typed.slice(0, -1)) {
    const below = command.commands.find((each) => each.name() === word);
    // bash makes three words of --flag=value.
    if (awaited) awaited = word === '=' ? awaited : undefined;
    else if (word.startsWith('-')) awaited = optionNamed(word);
    else if (below) command = below;
    else if (word !== 'help' || command.commands.length === 0) position++;
  }

  const last = typed.at(-1) ?? '';
  const [, joined = '', flag = ''] = /^((--[\w-]+)=)/.exec(last) ?? [];
  const option = awaited ?? optionNamed(flag);
  let words: Completions['words'];
  if (!option && last.startsWith('-')) {
    words = optionsOf(command).flatMap(({ long, description }) => (long ? { word: long, about: description } : []));
  } else if (!option && command.commands.length > 0) {
    const shown = position > 0 ? [] : help.visibleCommands(command);
    // The commands of the original DIBS come only when nothing else fits.
    const fitting = position > 0 || shown.some((each) => each.name().startsWith(last)) ? shown : command.commands;
    words = fitting.map((each) => ({ word: each.name(), about: each.description() }));
  } else {
    const values = await (option ? valuesOfOption(option) : valuesOfArgument(command, position));
    if (values === 'files') return { files: true, words: [] };
    words = values.map((value) => ({ word: joined + value, about: '' }));
  }
  return { files: false, words: words.filter(({ word }) => word.startsWith(last) && printable(word) === word) };
}
