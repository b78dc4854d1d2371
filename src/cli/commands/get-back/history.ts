import { formatDate } from '../../../base/dates.js';
import { formatSize } from '../../../base/units.js';
import { askNode } from '../../connect.js';
import { currentFolder, type Register, short, type SnapshotFlags, withSnapshotFlags } from '../../options.js';

export const register: Register = (program, terminal) => {
  withSnapshotFlags(program.command('history <path>').description('list each distinct version of a file')).action(
    async (path: string, flags: SnapshotFlags) => {
      terminal.result(await askNode(terminal, 'history', { ...flags, path, cwd: currentFolder() }), (versions) =>
        terminal.table([
          ['SNAPSHOT', 'TAKEN', 'SIZE', 'MODIFIED'],
          ...versions.map(({ snapshot, checkpoint, time, size, mtime }) => [
            `${short(snapshot)}${checkpoint ? ' (checkpoint)' : ''}`,
            formatDate(time),
            size === undefined ? 'removed' : formatSize(size),
            mtime ? formatDate(mtime) : '',
          ]),
        ]),
      );
    },
  );
};

export const examples = ['history Documents/report.odt'];
