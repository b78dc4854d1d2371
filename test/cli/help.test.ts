import { execFile } from 'node:child_process';
import * as fs from 'node:fs';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { complete } from '../../src/cli/complete.js';
import { COMPLETION_SCRIPTS } from '../../src/cli/completion-scripts.js';
import { buildProgram } from '../../src/cli/program.js';
import { Terminal } from '../../src/cli/terminal.js';
import { parse, pathOf } from '../support/command-lines.js';
import { MAIN } from '../support/processes.js';
import { scratch, writeTree } from '../support/scratch.js';
import { needTools } from '../support/tools.js';

const everyCommand = (command) => [command, ...command.commands.flatMap(everyCommand)];

test('every help has examples, and each parses as a use of that command', async () => {
  expect(await parse('dibs verify --level some')).toContain('--level takes');
  for (const command of everyCommand(await buildProgram(new Terminal()))) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    const examples = help.match(/(?<=^ {2})dibs .*/gm) ?? [];
    expect(examples, pathOf(command)).not.toEqual([]);
    const wanted = command.name() === 'classic' ? 'dibs' : pathOf(command);
    for (const example of examples) expect(await parse(example)).toMatch(new RegExp(`^${wanted}[ a-z_]*$`));
  }
});

test('the help groups the commands by task, and a command that is typed is found alone', async () => {
  const program = await buildProgram(new Terminal());
  const groups = program.helpInformation().split('\n\n').slice(3);
  const namesIn = (group) => group.match(/(?<=^ {2})[a-z]+/gm);
  expect(groups[0]).toMatch(/^Get started:/);
  expect(namesIn(groups.find((group) => group.startsWith('Survive')))).toEqual(['kit', 'recover', 'resume']);
  expect(groups.slice(0, 5).map((group) => namesIn(group)[0])).toEqual(['init', 'peer', 'backup', 'status', 'restore']);
  expect(groups.filter((group) => group.startsWith('Commands:'))).toEqual([]);

  // A file in a folder that has no heading would be no command at all.
  const files = fs.readdirSync('src/cli/commands', { recursive: true }).filter((path) => path.endsWith('.ts'));
  for (const name of files.map((path) => basename(path, '.ts')).filter((each) => each !== 'completion')) {
    const alone = await buildProgram(new Terminal(), name);
    expect(alone.commands.map((command) => command.name())).toEqual([name]);
  }
});

const PEER = 'my $(peer): one';

function stateFolder() {
  const peers = JSON.stringify({ peers: [{ name: PEER }] });
  return writeTree(scratch(), { 'peers.json': peers, 'config.toml': '', 'kit.txt': '' });
}

test('commands, flags, choices, settings, jobs and peers are completed', async () => {
  vi.stubEnv('DIBS_DIR', stateFolder());
  onTestFinished(() => void vi.unstubAllEnvs());
  const program = await buildProgram(new Terminal());
  for (const [typed, wanted] of Object.entries({
    sta: ['start', 'status'],
    show_: ['show_database'],
    '--json help service un': ['uninstall'],
    'drill --sa': ['--sample'],
    'peer list --j': ['--json'],
    'verify --level d': ['data', 'disk'],
    'verify --level = c': ['catalog'],
    'verify --level=c': ['--level=catalog'],
    'config set bandwidth.': ['bandwidth.up', 'bandwidth.down'],
    'config set listen ': [],
    'job run au': ['autoBackup'],
    'peer edit --give 1GB ': [PEER],
    'completion z': ['zsh'],
    'backup a ': 'files',
    'restore --to ': 'files',
  })) {
    const { files, words } = await complete(program, typed.split(' '));
    expect(files ? 'files' : words.map(({ word }) => word), typed).toEqual(wanted);
  }
});

/** Types each line and a tab into an interactive shell. `dibs` there notes the words that it is then run with. */
const TYPIST = `
import os, pty, sys
pid, terminal = pty.fork()
if pid == 0:
    os.execvp(sys.argv[1], sys.argv[1:])
os.write(terminal, sys.stdin.buffer.read())
try:
    while os.read(terminal, 4096): pass
except OSError: pass
os.waitpid(pid, 0)`;

const SHELLS = {
  bash: [['--norc', '--noprofile', '-i'], 'source ./script'],
  zsh: [['-f', '-i'], 'fpath=($PWD $fpath); autoload -U compinit; compinit -u -D'],
  fish: [['--no-config', '-i'], 'source ./script'],
} as const;

test.for(Object.keys(SHELLS))('%s completes at its prompt', async (shell, context) => {
  needTools(context, shell, 'python3');
  const home = stateFolder();
  const dibs = `#!/bin/sh
if [ "$1" = completion ]; then exec "$NODE" "$MAIN" "$@"; fi
(IFS='|'; echo "$*") >> ran`;
  writeTree(home, { script: COMPLETION_SCRIPTS[shell], _dibs: COMPLETION_SCRIPTS[shell], 'bin/dibs': dibs });
  fs.chmodSync(join(home, 'bin/dibs'), 0o755);
  const PATH = `${join(home, 'bin')}:${process.env.PATH}`;
  const env = { PATH, HOME: home, DIBS_DIR: home, TERM: 'vt100', NODE: process.execPath, MAIN };
  const [flags, setUp] = SHELLS[shell];
  const typing = promisify(execFile)('python3', ['-c', TYPIST, shell, ...flags], { cwd: home, env });
  onTestFinished(() => void typing.child.kill());
  typing.child.stdin.end(`${setUp}\ndibs peer retire m\t\ndibs drill --kit ki\t\nexit\n`);
  await typing;
  expect(fs.readFileSync(join(home, 'ran'), 'utf8')).toBe(`peer|retire|${PEER}\ndrill|--kit|kit.txt\n`);
});
