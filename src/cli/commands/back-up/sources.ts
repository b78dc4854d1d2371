import { formatDate } from '../../../base/dates.js';
import { formatSize } from '../../../base/units.js';
import type { SourceJson } from '../../../operations/sources.js';
import { askNode } from '../../connect.js';
import type { Register } from '../../options.js';

const STATES = {
  ok: 'in the last snapshot',
  partial: 'not all of it was read last time',
  new: 'not backed up yet',
  missing: 'cannot be read',
  excluded: 'excluded',
  former: 'not backed up since the recovery',
};

function wayOf({ kind, job }: SourceJson): string {
  if (kind === 'watched' || kind === 'link') return kind === 'link' ? 'added' : 'watched folder';
  return job === 'paths' || job === 'stdin' ? 'by hand' : `job ${job}`.trim();
}

const rowOf = (source: SourceJson): string[] => [
  source.path,
  wayOf(source),
  source.time ? String(source.files) : '-',
  source.time ? formatSize(source.bytes) : '-',
  source.time ? formatDate(source.time).slice(0, 16) : '-',
  source.problem ? `${STATES[source.state]}: ${source.problem}` : STATES[source.state],
];

export const register: Register = (program, terminal) =>
  program
    .command('sources')
    .description('list all that is backed up, with its real path, size and state')
    .action(async () => {
      terminal.result(await askNode(terminal, 'sources', {}), (sources) =>
        terminal.table([['SOURCE', 'HOW', 'FILES', 'SIZE', 'SNAPSHOT OF', 'STATE'], ...sources.map(rowOf)]),
      );
    });

export const examples = ['sources'];
