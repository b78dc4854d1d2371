import { MiB } from '../../base/bytes.js';
import { formatDate } from '../../base/dates.js';
import { UsageError } from '../../base/errors.js';
import { formatSize } from '../../base/units.js';
import type { FoundJson } from '../../operations/browse.js';
import type { DifferenceJson, EntryJson } from '../../operations/json.js';
import { askNode, withNode } from '../connect.js';
import {
  currentFolder,
  type Register,
  short,
  type SnapshotFlags,
  withSnapshotFlags,
  withWaitFlag,
} from '../options.js';

// The commands that look at what is stored: ls, find, history, diff and cat.

type Flags = SnapshotFlags & { snapshot?: string };

const LONGEST_JSON_CONTENT = 64 * MiB;
const TYPE_LETTERS = { file: '-', folder: 'd', link: 'l', fifo: 'p', char: 'c', block: 'b' };
const CHANGE_MARKS = { added: '+', removed: '-', modified: 'M', metadata: 'm' };

const nameOf = ({ path, type }: Pick<EntryJson, 'path' | 'type'>): string => (type === 'folder' ? `${path}/` : path);

export const differenceLine = (difference: DifferenceJson): string =>
  `${CHANGE_MARKS[difference.change]} ${nameOf(difference)}`;

function entryLine(entry: EntryJson): string {
  const { type, mode, size, mtime, target, unsettled } = entry;
  const notes = `${target === undefined ? '' : ` -> ${target}`}${unsettled ? ' (changed while read)' : ''}`;
  return `${TYPE_LETTERS[type]}${mode} ${formatSize(size).padStart(8)}  ${(mtime ? formatDate(mtime) : '').padEnd(19)}  ${nameOf(entry)}${notes}`;
}

export const browse: Register = (program, terminal) => {
  const cwd = currentFolder();

  withSnapshotFlags(program.command('ls [snapshot] [path]').description('list a whole snapshot, or one folder in it'))
    .option('-r, --recursive', 'also list what is below the folder')
    .action(async (snapshot: string | undefined, path: string | undefined, flags: Flags & { recursive?: boolean }) => {
      await terminal.list(entryLine, (call) =>
        withNode(terminal, (ask) => ask('ls', { ...flags, snapshot, path, cwd }, call)),
      );
    });

  withSnapshotFlags(
    program
      .command('find <pattern> [snapshot]')
      .description('find files by part of a name, or a glob, in all snapshots'),
  ).action(async (pattern: string, snapshot: string | undefined, flags: Flags) => {
    const line = (found: FoundJson): string => `${short(found.snapshot)}  ${entryLine(found)}`;
    const count = await terminal.list(line, (call) =>
      withNode(terminal, (ask) => ask('find', { ...flags, snapshot, pattern, cwd }, call)),
    );
    if (count === 0) terminal.notice(`Nothing matches ${pattern}.`);
  });

  withSnapshotFlags(program.command('history <path>').description('list each distinct version of a file')).action(
    async (path: string, flags: Flags) => {
      terminal.result(await askNode(terminal, 'history', { ...flags, path, cwd }), (versions) =>
        terminal.table([
          ['SNAPSHOT', 'TAKEN', 'SIZE', 'MODIFIED'],
          ...versions.map(({ snapshot, time, size, mtime }) => [
            short(snapshot),
            formatDate(time),
            size === undefined ? 'removed' : formatSize(size),
            mtime ? formatDate(mtime) : '',
          ]),
        ]),
      );
    },
  );

  withSnapshotFlags(
    program
      .command('diff [a] [b]')
      .description('what changed from one snapshot to another: + added, - removed, M modified, m metadata'),
  ).action(async (snapshot: string | undefined, other: string | undefined, flags: Flags) => {
    if (snapshot === undefined && flags.at === undefined)
      throw new UsageError('Give a snapshot to compare from, or --at DATE.');
    const count = await terminal.list(differenceLine, (call) =>
      withNode(terminal, (ask) => ask('diff', { ...flags, snapshot, other }, call)),
    );
    if (count === 0) terminal.notice('The two snapshots do not differ.');
  });

  withWaitFlag(
    withSnapshotFlags(
      program
        .command('cat <path> [other]')
        .usage('[options] [snapshot] <path>')
        .description('write a stored file to standard output'),
    ),
  )
    .option('--snapshot <snapshot>', 'the snapshot to read from')
    .action(async (first: string, second: string | undefined, { wait, ...flags }: Flags & { wait?: number }) => {
      const pathFirst = second === undefined || !/^(latest|[0-9a-f]+)$/i.test(first);
      const where = pathFirst ? { path: first, snapshot: second ?? flags.snapshot } : { path: second, snapshot: first };
      const parts: Uint8Array[] = [];
      let size = 0;
      const gather = (bytes: Uint8Array): Promise<void> => {
        if ((size += bytes.length) > LONGEST_JSON_CONTENT)
          throw new UsageError('The file is too large for --json. Leave that out.');
        return Promise.resolve(void parts.push(bytes));
      };
      const call = { ...terminal.asCall(), ...(terminal.json && { write: gather }) };
      const found = await withNode(terminal, (ask) => ask('cat', { ...flags, ...where, cwd, waitMs: wait }, call), {
        long: true,
      });
      terminal.result({ ...found, contentBase64: Buffer.concat(parts).toString('base64') }, () => undefined);
    });
};
