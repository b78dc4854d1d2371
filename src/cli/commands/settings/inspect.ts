import { messageOf, UsageError } from '../../../base/errors.js';
import { formatSize } from '../../../base/units.js';
import type { Inspection } from '../../../operations/inspect.js';
import { askNode, withNode } from '../../connect.js';
import { type Register, short } from '../../options.js';
import { type Terminal, toJson } from '../../terminal.js';

type Pack = Inspection['packs'][number];

function inspectEach(terminal: Terminal, onPack: (pack: Pack) => Promise<void> | void): Promise<Inspection> {
  const item = async (pack: object): Promise<void> => onPack(pack as Pack);
  return withNode(terminal, async (ask) => {
    const call = { ...terminal.asCall(), item };
    const inspection = await ask('inspect', { itemised: true }, call).catch((error: unknown) => {
      // A daemon of release 0.1.0 refuses that parameter, and has the packs in its result.
      if (!messageOf(error).includes('itemised')) throw error;
      return ask('inspect', {}, call);
    });
    for (const pack of inspection.packs) await onPack(pack);
    return inspection;
  });
}

/** The packs come first, and are written as they arrive. */
async function printJson(terminal: Terminal): Promise<void> {
  const start = '{\n  "packs": [';
  const write = (text: string): Promise<void> => {
    terminal.answered = true;
    return terminal.write(Buffer.from(text));
  };
  const inspection = await inspectEach(terminal, (pack) =>
    write(`${terminal.answered ? ',' : start}\n    ${toJson(pack)}`),
  );
  const rest = toJson({ ...inspection, packs: undefined }, 2);
  await write(`${terminal.answered ? '\n  ' : start}],${rest.slice(1)}\n`);
}

function rowOf({ id, kind, bytes, k, m, shards, outbox, toBeDeleted }: Pack): string[] {
  const places = [
    ...shards.map(({ index, holder, state }) => `${index}:${holder}${state === 'live' ? '' : `(${state})`}`),
    ...outbox.map((index) => `${index}:outbox`),
  ];
  return [short(id), toBeDeleted ? 'to be deleted' : kind, formatSize(bytes), `${k}+${m}`, places.join(' ')];
}

async function printTable(terminal: Terminal): Promise<void> {
  const rows = [['PACK', 'KIND', 'SIZE', 'CODE', 'SHARDS']];
  terminal.result(await inspectEach(terminal, (pack) => void rows.push(rowOf(pack))), ({ root, unpublishedHeads }) => {
    const holders = Object.entries(root.holders).map(([name, seq]) => `${name} has ${seq < 0 ? 'none' : seq}`);
    terminal.say(
      `Root ${root.seq ?? 'none'}, with ${unpublishedHeads} changes still to be published. ${holders.join(', ')}`,
    );
    terminal.table(rows);
  });
}

export const register: Register = (program, terminal) =>
  program
    .command('inspect')
    .description('show the root, the packs and where their shards are')
    .option('--pack <id>', 'write that pack, still sealed, to standard output; gpg opens it')
    .action(async ({ pack }: { pack?: string }) => {
      if (pack !== undefined && (terminal.json || process.stdout.isTTY))
        throw new UsageError('--pack writes raw bytes. Send them to a file or a pipe, without --json.');
      if (pack !== undefined) return askNode(terminal, 'sealedPack', { pack });
      return terminal.json ? printJson(terminal) : printTable(terminal);
    });

export const examples = ['inspect'];
