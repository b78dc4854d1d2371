// The guard is worth something only if it can fail. Each test here breaks a surface, and expects to hear of it.
import { Command, Option } from 'commander';
import { expect, test } from 'vitest';
import { scratch, writeTree } from '../support/scratch.js';
import { frozenSections, frozenSurface, RELEASES } from './support/frozen.js';
import { metricsIn } from './support/metrics.js';
import { surfaceOfCommand } from './support/read-commands.js';
import { compile, surfaceOfTypes } from './support/read-types.js';
import { breakingChanges, fieldsOf } from './support/surface.js';

function oneOf(...words: string[]) {
  return (text: string) => {
    if (!words.includes(text)) throw new Error(`It takes ${words.join(', ')}.`);
    return text;
  };
}

const collect = (value: string, earlier: string[] = []) => [...earlier, value];

/** Compares two ways to declare the command `dibs go`. */
function changesOfCommand(before: (go: Command) => unknown, after: (go: Command) => unknown) {
  const programWith = (declare) => {
    const program = new Command('dibs');
    declare(program.command('go', { hidden: true }));
    return program;
  };
  const released = surfaceOfCommand(programWith(before));
  return breakingChanges(released, surfaceOfCommand(programWith(after), released));
}

test.for<[string, (go: Command) => unknown, (go: Command) => unknown]>([
  ['dibs go is gone', () => undefined, (go) => go.name('run')],
  ['dibs go: --all is gone', (go) => go.option('--all'), (go) => go.option('--every')],
  ['dibs go: -a is gone', (go) => go.option('-a, --all'), (go) => go.option('--all')],
  ['dibs go: --no-open is gone', (go) => go.option('--no-open'), (go) => go.option('--open')],
  [
    'dibs go: --wait has changed from a switch to a flag with a value',
    (go) => go.option('--wait'),
    (go) => go.option('--wait <time>'),
  ],
  ['dibs go: --to is now required', (go) => go.option('--to <dir>'), (go) => go.requiredOption('--to <dir>')],
  ['dibs go: --new is now required', () => undefined, (go) => go.requiredOption('--new <text>')],
  ['dibs go: argument 1 is now required', (go) => go.argument('[path]'), (go) => go.argument('<path>')],
  ['dibs go: several words for argument 1 is gone', (go) => go.argument('[paths...]'), (go) => go.argument('[path]')],
  [
    'dibs go: repeating --path is gone',
    (go) => go.option('--path <path>', '', collect),
    (go) => go.option('--path <path>'),
  ],
  [
    'dibs go: values of --level has lost "disk"',
    (go) => go.option('--level <level>', '', oneOf('data', 'disk')),
    (go) => go.addOption(new Option('--level <level>').choices(['data', 'files'])),
  ],
])('a command: %s', ([message, before, after]) => {
  expect(changesOfCommand(before, after)).toEqual([message]);
});

test('a command may gain flags, words and optional arguments, and may require less', () => {
  const before = (go: Command) => go.argument('<path>').requiredOption('--level <level>', '', oneOf('data'));
  const after = (go: Command) =>
    go.argument('[file]').argument('[other]').option('-l, --level <depth>', '', oneOf('data', 'disk')).option('--new');
  expect(changesOfCommand(before, after)).toEqual([]);
});

test('JSON may gain fields at any depth, but not lose one or change its type', () => {
  const released = { status: fieldsOf({ canLose: 1, peers: [{ name: 'a', problem: null }, { problem: 'full' }] }) };
  const changesTo = (value) => breakingChanges(released, { status: fieldsOf(value) });
  const peers = [{ name: 'b', problem: null, site: 'home' }, { problem: 'away' }];
  expect(changesTo({ canLose: 2, verdict: 'safe', peers })).toEqual([]);
  expect(changesTo({ canLose: '2', peers })).toEqual(['status: .canLose has changed from number to string']);
  expect(changesTo({ canLose: 2, peers: [{ label: 'b', problem: null }, { problem: { code: 1 } }] })).toEqual([
    'status: .peers[].name is gone',
    'status: .peers[].problem has changed from null or string to null or object',
  ]);
});

test('a metric keeps its name, its type and its labels', () => {
  const released = { page: metricsIn('# TYPE dibs_up gauge\ndibs_up{peer="a",task="b"} 1\n') };
  const changesTo = (page) => breakingChanges(released, { page: metricsIn(page) });
  expect(changesTo('# TYPE dibs_up gauge\ndibs_up{peer="a",site="c",task="b"} 0\n')).toEqual([]);
  expect(changesTo('# TYPE dibs_up counter\ndibs_up{peer="a task=\\"b\\""} 1\n')).toEqual([
    'page: dibs_up has changed from gauge to counter',
    'page: labels of dibs_up has lost "task"',
  ]);
});

function typesOf(declarations: string) {
  const project = writeTree(scratch(), {
    'node_modules/dibs/package.json': '{ "name": "dibs", "types": "index.d.ts" }',
    'node_modules/dibs/index.d.ts': declarations,
    'program.mts': "import type { Gone } from 'dibs';\nexport type Used = Gone;",
  });
  const { program, complaints } = compile(`${project}/program.mts`);
  return { surface: surfaceOfTypes(program), complaints };
}

test('a type may not lose a field or a word, promise less, or ask for more', () => {
  const released = typesOf(`
    export type Gone = string;
    export interface RunOptions { full?: boolean; mode?: 'a' | 'b'; dropped?: string }
    export function run(options?: RunOptions): Promise<{ id: string; files: number; peers: { name: string }[] }>;`);
  const current = typesOf(`
    export interface RunOptions { full: boolean; mode?: 'a' | 'c'; added?: string }
    export function run(options: RunOptions): Promise<{ id?: string; files: string; peers: { site: string }[] }>;`);
  expect(released.complaints).toEqual([]);
  expect(current.complaints).toEqual([expect.stringContaining("no exported member 'Gone'")]);
  expect(breakingChanges(released.surface, current.surface)).toEqual(
    expect.arrayContaining([
      'type Gone is gone',
      'type RunOptions: .mode has lost "b"',
      'type RunOptions: .dropped is gone',
      'type RunOptions: .full is now required',
      'value run: (1) is now required',
      'value run: () awaited.files has changed from number to string',
      'value run: () awaited.peers[].name is gone',
      'value run: what is always there has lost "() awaited.id"',
    ]),
  );
});

test.for(RELEASES)('the loss of any one frozen fact of $name is noticed', (release) => {
  const subjects = frozenSections(release).flatMap((section) => Object.entries(frozenSurface(release, section)));
  expect(subjects.length).toBeGreaterThan(200);
  for (const [subject, facts] of subjects) {
    for (const name of Object.keys(facts).filter((each) => each !== 'requires')) {
      const changes = breakingChanges({ [subject]: facts }, { [subject]: { ...facts, [name]: undefined } });
      expect(changes).toEqual([`${subject}: ${name} is gone`]);
    }
  }
});
