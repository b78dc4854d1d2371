import type { FoundJson } from '../../../operations/browse.js';
import { withNode } from '../../connect.js';
import { entryLine } from '../../entry-lines.js';
import { currentFolder, type Register, short, type SnapshotFlags, withSnapshotFlags } from '../../options.js';

export const register: Register = (program, terminal) => {
  withSnapshotFlags(
    program
      .command('find <pattern> [snapshot]')
      .description('find files by part of a name, or a glob, in all snapshots'),
  ).action(async (pattern: string, snapshot: string | undefined, flags: SnapshotFlags) => {
    const line = (found: FoundJson): string =>
      `${short(found.snapshot)}  ${entryLine(found)}${found.checkpoint ? '  (in a checkpoint)' : ''}`;
    const count = await terminal.list(line, (call) =>
      withNode(terminal, (ask) => ask('find', { ...flags, snapshot, pattern, cwd: currentFolder() }, call)),
    );
    if (count === 0) terminal.notice(`Nothing matches ${pattern}.`);
  });
};

export const examples = ["find '*.pdf'"];
