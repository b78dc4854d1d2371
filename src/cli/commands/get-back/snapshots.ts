import { formatDate } from '../../../base/dates.js';
import { formatSize } from '../../../base/units.js';
import { askNode } from '../../connect.js';
import { type Register, short, type SnapshotFlags, withSnapshotFlags } from '../../options.js';

export const register: Register = (program, terminal) =>
  withSnapshotFlags(program.command('snapshots').description('list the snapshots, oldest first'))
    .option('--checkpoints', 'also list what unfinished backups have stored so far')
    .action(async (flags: SnapshotFlags & { checkpoints?: boolean }) => {
      terminal.result(await askNode(terminal, 'snapshots', flags), (list) => {
        if (list.length === 0) return terminal.say('There are no snapshots.');
        terminal.table([
          ['ID', 'TIME', 'FILES', 'SIZE', 'OF', ''],
          ...list.map(({ id, time, files, bytes, sources, complete, pinned, checkpoint }) => [
            short(id),
            formatDate(time),
            String(files),
            formatSize(bytes),
            sources.join(' '),
            [pinned && 'pinned', checkpoint ? 'checkpoint' : !complete && 'incomplete'].filter(Boolean).join(', '),
          ]),
        ]);
      });
    });

export const examples = ['snapshots --at yesterday', 'snapshots --checkpoints'];
