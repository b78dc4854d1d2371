import { UsageError } from '../../../base/errors.js';
import { formatSize } from '../../../base/units.js';
import { askNode } from '../../connect.js';
import { type Register, short } from '../../options.js';

export const register: Register = (program, terminal) =>
  program
    .command('inspect')
    .description('show the root, the packs and where their shards are')
    .option('--pack <id>', 'write that pack, still sealed, to standard output; gpg opens it')
    .action(async ({ pack }: { pack?: string }) => {
      if (pack !== undefined && (terminal.json || process.stdout.isTTY))
        throw new UsageError('--pack writes raw bytes. Send them to a file or a pipe, without --json.');
      if (pack !== undefined) return askNode(terminal, 'sealedPack', { pack });
      terminal.result(await askNode(terminal, 'inspect', {}), ({ root, unpublishedHeads, packs }) => {
        const holders = Object.entries(root.holders).map(([name, seq]) => `${name} has ${seq < 0 ? 'none' : seq}`);
        terminal.say(
          `Root ${root.seq ?? 'none'}, with ${unpublishedHeads} changes still to be published. ${holders.join(', ')}`,
        );
        terminal.table([
          ['PACK', 'KIND', 'SIZE', 'CODE', 'SHARDS'],
          ...packs.map(({ id, kind, bytes, k, m, shards, outbox, toBeDeleted }) => [
            short(id),
            toBeDeleted ? 'to be deleted' : kind,
            formatSize(bytes),
            `${k}+${m}`,
            [
              ...shards.map(({ index, holder, state }) => `${index}:${holder}${state === 'live' ? '' : `(${state})`}`),
              ...outbox.map((index) => `${index}:outbox`),
            ].join(' '),
          ]),
        ]);
      });
    });

export const examples = ['inspect'];
