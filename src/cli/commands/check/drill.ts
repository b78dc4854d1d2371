import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { listed, plural } from '../../../base/text.js';
import { formatSize, parseDuration } from '../../../base/units.js';
import { defaultPaths, pathsIn } from '../../../config/paths.js';
import { removeTemporaryFolder } from '../../../platform/temporary-folder.js';
import type { DrillJson } from '../../../recovery/drill/drill.js';
import type { FileCheck } from '../../../recovery/drill/try-file.js';
import { collect, type Register } from '../../options.js';
import { askPassphrase } from '../../prompts.js';
import { readKit } from '../../read-kit.js';
import { snapshotLine } from '../../recovery-reports.js';
import { firstLines } from '../../reports.js';
import type { Terminal } from '../../terminal.js';
import { wholeNumber } from '../../whole-number.js';

interface Flags {
  kit: string;
  sample: number;
  all?: boolean;
  wait?: number;
  without?: string[];
  passphraseFile?: string;
}

const LAST_LINES = {
  passed: ['The drill passed: every file tried came back, and the holders list enough shards for all.', 'green'],
  doubtful: ['The drill is in doubt: see above.', 'yellow'],
  failed: ['The drill failed. Once every holder answers, run: dibs audit --all; dibs repair', 'red'],
} as const;

const lastLineWithout = (verdict: DrillJson['verdict'], names: string): string =>
  ({
    passed: `The drill passed without ${names}: every file tried came back, and the rest list enough shards for all.`,
    doubtful: `The drill is in doubt without ${names}: see above.`,
    failed: `The drill failed without ${names}. If it passes with every holder, add one at another site, and run: dibs repair`,
  })[verdict];

function print(terminal: Terminal, result: DrillJson): void {
  const { name, snapshots, files, filesInSnapshots, bytes, unrecoverable, silent, doubts, verdict } = result;
  const all = (wanted: FileCheck): DrillJson['files'] => files.filter(({ outcome }) => outcome === wanted);
  const [failed, differing] = [all('failed'), all('differs')];
  const failedPaths = new Set(failed.map(({ path }) => path));
  const { without } = result;
  if (without) terminal.say(`Left out: ${without.holders.length > 0 ? listed(without.holders) : 'no holder'}.`);
  terminal.say(`From the kit alone, found the node "${name}" at its holders.`);
  for (const snapshot of snapshots) terminal.say(snapshotLine(snapshot));
  if (silent.length > 0) terminal.say(`No answer from ${listed(silent)}.`, 'yellow');
  terminal.say(
    `Fetched ${files.length - failed.length} of ${plural(filesInSnapshots, 'file')} (${formatSize(bytes)}), and verified the checksums.`,
  );
  terminal.say(
    `Compared with this disk: ${all('same').length} the same, ${all('changed').length} edited since, ${all('absent').length} not here.`,
  );
  const problems = [
    ...failed.map(({ path, reason }) => `Did not come back: ${path}: ${reason}`),
    ...differing.map(({ path }) => `Differs from the file on disk, whose size and time have not changed: ${path}`),
    ...unrecoverable.flatMap(({ path }) => (failedPaths.has(path) ? [] : `Too few shards: ${path}`)),
  ];
  for (const line of firstLines(problems)) terminal.say(line, 'red');
  for (const doubt of doubts) terminal.say(doubt, 'yellow');
  for (const step of result.nextSteps) terminal.say(step, 'yellow');
  const [usualLine, colour] = LAST_LINES[verdict];
  const lastLine = without ? lastLineWithout(verdict, listed(without.names)) : usualLine;
  const onlyDiffers = problems.length > 0 && problems.length === differing.length;
  terminal.say(
    onlyDiffers
      ? 'The drill failed. If the files on disk are right, run "dibs backup --full"; if not, restore them.'
      : lastLine,
    colour,
  );
}

export const register: Register = (program, terminal) =>
  program
    .command('drill')
    .description('prove that the kit brings files back, without changing the backup')
    .requiredOption('--kit <file>', 'the recovery kit')
    .option('--sample <count>', 'how many files of each source set to fetch', wholeNumber('--sample', 1), 20)
    .option('--all', 'fetch every file')
    .option('--without <name>', 'as if this peer or site were gone, such as "here"; may be repeated', collect)
    .option('--wait <time>', 'how long to wait for absent holders (default: not at all)', parseDuration)
    .option('--passphrase-file <file>', 'the passphrase of the kit')
    .action(async (flags: Flags) => {
      const kit = await readKit(flags);
      const [{ fireDrill }, { perform }, { startTransport, systemEnvironment }] = await Promise.all([
        import('../../../recovery/drill/drill.js'),
        import('../../../operations/operation.js'),
        import('../../../node/system.js'),
      ]);
      const paths = pathsIn(await mkdtemp(join(tmpdir(), 'dibs-drill-')));
      const env = systemEnvironment(paths);
      try {
        const context = { paths, env, startTransport, passphrase: askPassphrase, kit, live: defaultPaths() };
        const params = { sample: flags.all ? undefined : flags.sample, waitMs: flags.wait, without: flags.without };
        const { result } = await perform(fireDrill, { caller: 'command', context, params }, terminal.asCall());
        terminal.result(result, () => print(terminal, result));
      } finally {
        await env.workers.stop();
        await removeTemporaryFolder(paths.top);
      }
    });

export const examples = [
  'drill --kit kit.txt',
  'drill --kit kit.txt --sample 200',
  'drill --kit kit.txt --without here',
];
