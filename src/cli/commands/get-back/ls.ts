import { withNode } from '../../connect.js';
import { entryLine } from '../../entry-lines.js';
import { currentFolder, type Register, type SnapshotFlags, withSnapshotFlags } from '../../options.js';

export const register: Register = (program, terminal) => {
  withSnapshotFlags(program.command('ls [snapshot] [path]').description('list a whole snapshot, or one folder in it'))
    .option('-r, --recursive', 'also list what is below the folder')
    .action(
      async (
        snapshot: string | undefined,
        path: string | undefined,
        flags: SnapshotFlags & { recursive?: boolean },
      ) => {
        await terminal.list(entryLine, (call) =>
          withNode(terminal, (ask) => ask('ls', { ...flags, snapshot, path, cwd: currentFolder() }, call)),
        );
      },
    );
};

export const examples = ['ls latest autoBackup/Documents'];
