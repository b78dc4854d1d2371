import { decodePatterns } from '../../../backup/scan/pattern-lists.js';
import { Interrupted, UsageError } from '../../../base/errors.js';
import { LIMITS } from '../../../base/limits.js';
import { plural, readUserFile } from '../../../base/text.js';
import { formatSize, parseSize } from '../../../base/units.js';
import type { ParamsOf } from '../../../control/api.js';
import { checkIsStrict } from '../../../jobs/shell.js';
import type { BackupJson } from '../../../operations/backup.js';
import { withNode } from '../../connect.js';
import { collect, type Register, short } from '../../options.js';
import { firstLines, printVerdict } from '../../reports.js';
import type { Terminal } from '../../terminal.js';
import { absolutePathOf } from '../../typed-paths.js';

interface Flags extends Omit<ParamsOf<'backup'>, 'paths' | 'selection'> {
  exclude?: string[];
  excludeFile?: string[];
  excludeCaches?: boolean;
  maxFileSize?: number;
  oneFileSystem?: boolean;
  fromCommand?: string;
}

const PROBLEM_LABELS = {
  skipped: 'Skipped',
  kept: 'Kept the last good version of',
  unsettled: 'Stored, but perhaps torn:',
};

function print(terminal: Terminal, result: BackupJson): void {
  const { snapshot, files, bytes, readFiles, readBytes, sentBytes, excluded, wouldRead } = result;
  const totals = `${plural(files, 'file')}, ${formatSize(bytes)}${excluded > 0 ? `, ${excluded} excluded` : ''}`;
  if (wouldRead) {
    for (const line of firstLines(
      wouldRead.map(({ path }) => path),
      readFiles,
    ))
      terminal.say(line);
    return terminal.say(
      `Would read ${plural(readFiles, 'file')} (${formatSize(readBytes)}) and send about ${formatSize(sentBytes)}. In all: ${totals}.`,
    );
  }
  terminal.say(
    result.unchanged
      ? `Nothing has changed since snapshot ${short(snapshot!)} (${totals}).`
      : `Snapshot ${short(snapshot!)}: ${totals}. Read ${formatSize(readBytes)}, sent ${formatSize(sentBytes)}.`,
  );
  printVerdict(terminal, result);
}

export const register: Register = (program, terminal) =>
  program
    .command('backup [paths...]')
    .description('make a snapshot of the watched folder, of some paths, or of a job')
    .option('--job <name>', 'run that backup job, with its commands')
    .option('--stdin <name>', 'store standard input as a file of that name')
    .option('--from-command <line>', 'with --stdin: store what this shell line writes, if every part of it succeeds')
    .option('--full', 'read every file, changed or not')
    .option('--dry-run', 'say what would be read and about how much would be sent')
    .option('--wait', 'wait for absent holders too')
    .option('--exclude <pattern>', 'leave out what matches, as in .gitignore; may be repeated', collect)
    .option('--exclude-file <file>', 'read such patterns from a file', collect)
    .option('--exclude-caches', 'leave out what is in folders with a CACHEDIR.TAG (the default)')
    .option('--no-exclude-caches', 'take those too')
    .option('--max-file-size <size>', 'leave out larger files', parseSize)
    .option('--one-file-system', 'do not enter other file systems')
    .option(
      '--allow-empty',
      'accept that a source has become empty, or is all excluded, or that a disk in it is no longer mounted',
    )
    .action(
      async (
        paths: string[],
        { exclude = [], excludeFile = [], excludeCaches, maxFileSize, oneFileSystem, fromCommand, ...flags }: Flags,
      ) => {
        if (fromCommand !== undefined && (flags.stdin === undefined || fromCommand.trim() === ''))
          throw new UsageError(
            '--from-command needs a line to run, and --stdin NAME for the file that its output becomes.',
          );
        const absolutePaths = paths.map(absolutePathOf);
        for (const file of excludeFile)
          exclude.push(decodePatterns(await readUserFile(file, 'pattern file', LIMITS.patternFileBytes)));
        const selection = { exclude, excludeCaches, maxFileBytes: maxFileSize, oneFileSystem };
        const call = terminal.asCall();
        if (fromCommand !== undefined) {
          const { commandOutput } = await import('../../command-output.js');
          checkIsStrict(fromCommand);
          call.input = () => commandOutput(fromCommand, !!flags.allowEmpty, terminal.signal);
        }
        const params = { ...flags, paths: absolutePaths, selection };
        const result = await withNode(terminal, (ask) => ask('backup', params, call), { long: true }).catch(
          (error: unknown) => {
            if (error instanceof Interrupted && !flags.dryRun && flags.stdin === undefined)
              terminal.explain(
                'What was read is kept for 30 days, and the same command goes on from there.\n' +
                  'A daemon still sends what waits in the outbox. To stop that too: dibs pause',
              );
            throw error;
          },
        );
        terminal.result(result, () => print(terminal, result));
        const { problems, problemCount, notices = [], pinned, protection, waitingShards } = result;
        for (const line of firstLines(
          problems.map(({ outcome, path, reason }) => `${PROBLEM_LABELS[outcome]} ${path}: ${reason}.`),
          problemCount,
        ))
          terminal.notice(line);
        if (result.files === 0 && result.excluded > 0 && problemCount === 0)
          terminal.notice('The patterns leave out every file.');
        if (result.files + result.excluded + problemCount === 0 && !flags.allowEmpty)
          terminal.notice(
            'Note: there are no files to back up. If there should be, see whether their disk is mounted.',
          );
        for (const notice of notices) terminal.notice(`Note: ${notice}`);
        if (pinned)
          terminal.notice(`Warning: snapshot ${short(pinned.snapshot)} is now pinned, because ${pinned.reason}.`);
        const isStored = flags.dryRun || protection === 'protected';
        if (!isStored && terminal.json) terminal.notice(result.summary);
        if (!isStored && waitingShards > 0)
          terminal.notice(
            `${plural(waitingShards, 'shard')} wait in the outbox. The daemon sends them when their holders return.`,
          );
        const isInPart = result.run !== undefined && result.run.outcome !== 'ok';
        if (isInPart && problemCount === 0) terminal.notice(result.run!.message);
      },
    );

export const examples = [
  'backup',
  "backup --stdin db.sql --from-command 'pg_dump mydb'",
  "backup ~/Documents --exclude '*.tmp' --wait",
];

export const leadsGroup = true;
