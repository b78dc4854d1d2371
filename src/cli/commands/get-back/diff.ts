import { UsageError } from '../../../base/errors.js';
import { withNode } from '../../connect.js';
import { differenceLine } from '../../entry-lines.js';
import { type Register, type SnapshotFlags, withSnapshotFlags } from '../../options.js';

export const register: Register = (program, terminal) => {
  withSnapshotFlags(
    program
      .command('diff [a] [b]')
      .description('what changed from one snapshot to another: + added, - removed, M modified, m metadata'),
  ).action(async (snapshot: string | undefined, other: string | undefined, flags: SnapshotFlags) => {
    if (snapshot === undefined && flags.at === undefined)
      throw new UsageError('Give a snapshot to compare from, or --at DATE.');
    const count = await terminal.list(differenceLine, (call) =>
      withNode(terminal, (ask) => ask('diff', { ...flags, snapshot, other }, call)),
    );
    if (count === 0) terminal.notice('The two snapshots do not differ.');
  });
};

export const examples = ['diff 3fa9c1d2 latest'];
