import { formatDate } from '../../../base/dates.js';
import { formatSize } from '../../../base/units.js';
import { askNode } from '../../connect.js';
import { type Register, short, type SnapshotFlags, withSnapshotFlags } from '../../options.js';

export const register: Register = (program, terminal) =>
  withSnapshotFlags(program.command('snapshots').description('list the snapshots, oldest first')).action(
    async (flags: SnapshotFlags) => {
      terminal.result(await askNode(terminal, 'snapshots', flags), (list) => {
        if (list.length === 0) return terminal.say('There are no snapshots.');
        terminal.table([
          ['ID', 'TIME', 'FILES', 'SIZE', 'OF', ''],
          ...list.map(({ id, time, files, bytes, sources, complete, pinned }) => [
            short(id),
            formatDate(time),
            String(files),
            formatSize(bytes),
            sources.join(' '),
            [pinned && 'pinned', !complete && 'incomplete'].filter(Boolean).join(', '),
          ]),
        ]);
      });
    },
  );

export const examples = ['snapshots --at yesterday'];
