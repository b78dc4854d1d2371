import { MiB } from '../../../base/bytes.js';
import { UsageError } from '../../../base/errors.js';
import { withNode } from '../../connect.js';
import { currentFolder, type Register, type SnapshotFlags, withSnapshotFlags, withWaitFlag } from '../../options.js';

const LONGEST_JSON_CONTENT = 64 * MiB;

export const register: Register = (program, terminal) => {
  withWaitFlag(
    withSnapshotFlags(
      program
        .command('cat <path> [other]')
        .usage('[options] [snapshot] <path>')
        .description('write a stored file to standard output'),
    ),
  )
    .option('--snapshot <snapshot>', 'the snapshot to read from')
    .action(
      async (
        first: string,
        second: string | undefined,
        { wait, ...flags }: SnapshotFlags & { snapshot?: string; wait?: number },
      ) => {
        const pathFirst = second === undefined || !/^(latest|[0-9a-f]+)$/i.test(first);
        const where = pathFirst
          ? { path: first, snapshot: second ?? flags.snapshot }
          : { path: second, snapshot: first };
        const parts: Uint8Array[] = [];
        let size = 0;
        const gather = (bytes: Uint8Array): Promise<void> => {
          size += bytes.length;
          if (size > LONGEST_JSON_CONTENT) throw new UsageError('The file is too large for --json. Leave that out.');
          parts.push(bytes);
          return Promise.resolve();
        };
        const call = { ...terminal.asCall(), ...(terminal.json && { write: gather }) };
        const found = await withNode(
          terminal,
          (ask) => ask('cat', { ...flags, ...where, cwd: currentFolder(), waitMs: wait }, call),
          {
            long: true,
          },
        );
        terminal.result({ ...found, contentBase64: Buffer.concat(parts).toString('base64') }, () => undefined);
      },
    );
};

export const examples = ['cat notes.txt --at yesterday'];
