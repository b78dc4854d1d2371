import { readdirSync } from 'node:fs';
import { Command } from 'commander';
import { groupBy } from '../base/collections.js';
import { VERSION } from '../base/version.js';
import { addExamples } from './examples.js';
import type { CommandFile } from './options.js';
import type { Terminal } from './terminal.js';

/** The folders in `commands/`, in the order of the help, each with its heading. Every file in one is a command. */
const HEADINGS = {
  'get-started': 'Get started:',
  'find-holders': 'Find places to keep the backup:',
  'back-up': 'Back up:',
  check: 'See whether you are safe:',
  'get-back': 'Find files and get them back:',
  recover: 'Survive the loss of this machine:',
  upkeep: 'Keep the backup in order:',
  settings: 'Settings and troubleshooting:',
};

interface Found {
  name: string;
  heading: string;
  url: URL;
}

type Loaded = CommandFile & { heading?: string };

function findCommands(): Found[] {
  return Object.entries(HEADINGS).flatMap(([task, heading]) => {
    const folder = new URL(`commands/${task}/`, import.meta.url);
    return readdirSync(folder)
      .sort()
      .flatMap((file) => {
        // The tests run this from the source, where the files end in .ts.
        const name = /^([a-z-]+)\.[jt]s$/.exec(file)?.[1];
        return name ? { name, heading, url: new URL(file, folder) } : [];
      });
  });
}

async function load({ heading, url }: Found): Promise<Loaded> {
  return { ...((await import(url.href)) as CommandFile), heading };
}

/** Only the command that was typed is loaded, so that it starts sooner. Help and completion need them all. */
function loadCommands(first: string): Promise<Loaded[]> {
  const all = findCommands();
  const typed = all.find(({ name }) => name === first && name !== 'completion');
  return Promise.all(typed ? [load(typed)] : [...all.map(load), import('./classic/classic.js')]);
}

/** Keeps the groups in their order, with the leading command of each in front. */
function inOrderOfHelp(files: Loaded[]): Loaded[] {
  const groups = groupBy(files, ({ heading }) => heading);
  const rank = ({ leadsGroup }: Loaded): number => (leadsGroup ? 0 : 1);
  return [...groups.values()].flatMap((group) => group.toSorted((a, b) => rank(a) - rank(b)));
}

/** @param first The first word that was typed. */
export async function buildProgram(terminal: Terminal, first = ''): Promise<Command> {
  const program = new Command('dibs')
    .description("Encrypted backup on your friends' disks, and theirs on yours.")
    .version(VERSION)
    .option('--json', 'print one JSON document')
    .option('--verbose', 'show where an error came from')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: () => undefined })
    .exitOverride();
  const files = inOrderOfHelp(await loadCommands(first));
  for (const { register, heading } of files) {
    if (heading) program.commandsGroup(heading);
    register(program, terminal);
  }
  // Asking for it here puts `help` under the last heading, and not under one of its own.
  program.helpCommand(true);
  const examples = files.flatMap((file) => file.examples);
  addExamples(program, terminal, examples);
  return program;
}
