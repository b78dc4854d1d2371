import { resolve } from 'node:path';
import { UsageError } from '../../../base/errors.js';
import { LIMITS } from '../../../base/limits.js';
import { decodeText, plural, readUserFile } from '../../../base/text.js';
import { formatSize, parseSize } from '../../../base/units.js';
import type { ParamsOf } from '../../../control/api.js';
import type { BackupJson } from '../../../operations/backup.js';
import { askNode } from '../../connect.js';
import { collect, type Register, short } from '../../options.js';
import { firstLines, printVerdict } from '../../reports.js';
import type { Terminal } from '../../terminal.js';

interface Flags extends Omit<ParamsOf<'backup'>, 'paths' | 'selection'> {
  exclude?: string[];
  excludeFile?: string[];
  excludeCaches?: boolean;
  maxFileSize?: number;
  oneFileSystem?: boolean;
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
    .option('--full', 'read every file, changed or not')
    .option('--dry-run', 'say what would be read and about how much would be sent')
    .option('--wait', 'wait for absent holders too')
    .option('--exclude <pattern>', 'leave out what matches, as in .gitignore; may be repeated', collect)
    .option('--exclude-file <file>', 'read such patterns from a file', collect)
    .option('--exclude-caches', 'leave out what is in folders with a CACHEDIR.TAG (the default)')
    .option('--no-exclude-caches', 'take those too')
    .option('--max-file-size <size>', 'leave out larger files', parseSize)
    .option('--one-file-system', 'do not enter other file systems')
    .option('--allow-empty', 'accept that a source has become empty, or that a disk in it is no longer mounted')
    .action(
      async (
        paths: string[],
        { exclude = [], excludeFile = [], excludeCaches, maxFileSize, oneFileSystem, ...flags }: Flags,
      ) => {
        if (paths.includes('')) throw new UsageError('A path is empty.');
        for (const file of excludeFile)
          exclude.push(decodeText(await readUserFile(file, 'pattern file', LIMITS.patternFileBytes)));
        const selection = { exclude, excludeCaches, maxFileBytes: maxFileSize, oneFileSystem };
        const result = await askNode(
          terminal,
          'backup',
          { ...flags, paths: paths.map((path) => resolve(path)), selection },
          { long: true },
        );
        terminal.result(result, () => print(terminal, result));
        const { problems, problemCount, pinned, protection, waitingShards } = result;
        for (const line of firstLines(
          problems.map(({ outcome, path, reason }) => `${PROBLEM_LABELS[outcome]} ${path}: ${reason}.`),
          problemCount,
        ))
          terminal.notice(line);
        if (pinned)
          terminal.notice(`Warning: snapshot ${short(pinned.snapshot)} is now pinned, because ${pinned.reason}.`);
        if (process.platform !== 'linux' || !process.arch.endsWith('64'))
          terminal.notice('On this system, holes, extended attributes and ACLs are not kept.');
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

export const examples = ['backup', "backup ~/Documents --exclude '*.tmp' --wait"];

export const leadsGroup = true;
