import { listed, plural } from '../../../base/text.js';
import { formatSize } from '../../../base/units.js';
import type { DiskJson, StoredJson } from '../../../operations/verify.js';
import { askNode } from '../../connect.js';
import { differenceLine } from '../../entry-lines.js';
import { oneOf, type Register, short, type SnapshotFlags, withSnapshotFlags, withWaitFlag } from '../../options.js';
import { firstLines } from '../../reports.js';
import type { Terminal } from '../../terminal.js';

const LEVELS = ['catalog', 'data', 'disk'] as const;

function printDisk(terminal: Terminal, { ok, snapshot, differences, differenceCount, problems }: DiskJson): void {
  for (const line of firstLines(differences.map(differenceLine), differenceCount, differences.length))
    terminal.say(line);
  for (const { path, reason } of problems) terminal.say(`? ${path}: ${reason}`);
  terminal.say(
    ok
      ? `The files on disk match snapshot ${short(snapshot)}.`
      : `${plural(differenceCount, 'difference')} from snapshot ${short(snapshot)}; ${problems.length} could not be checked.`,
  );
}

function printStored(terminal: Terminal, result: StoredJson): void {
  const { ok, level, snapshots, packs, bytes, failedPacks, damagedFiles, damagedSnapshots, badShards, needs } = result;
  for (const line of firstLines(damagedFiles.map(({ path }) => `Cannot be brought back: ${path}`))) terminal.say(line);
  if (badShards > 0)
    terminal.say(
      `${plural(badShards, 'shard')} turned out bad or missing.${result.conflict ? '' : ' Run: dibs repair'}`,
    );
  if (needs.length > 0) terminal.say(`No answer from ${listed(needs)}.`);
  const checked = `${plural(snapshots, 'snapshot')}, ${plural(packs, 'pack')}, ${formatSize(bytes)} fetched`;
  if (ok && result.conflict)
    terminal.say(`This copy has been replaced. Its own snapshots are still there: ${checked}.`, 'yellow');
  else if (ok)
    terminal.say(`${level === 'data' ? 'Every byte came back' : 'The catalog is whole'}: ${checked}.`, 'green');
  else
    terminal.say(
      `${plural(failedPacks.length, 'pack')} did not come back, and ${plural(damagedSnapshots.length, 'snapshot')} cannot be restored whole now (${checked}).`,
      'red',
    );
}

export const register: Register = (program, terminal) =>
  withWaitFlag(
    withSnapshotFlags(
      program.command('verify [snapshot]').description('check the backup against the holders, or against the disk'),
    ),
  )
    .option(
      '--level <level>',
      'catalog (the default): it is whole; data: every byte comes back; disk: the files match',
      oneOf('--level', LEVELS),
    )
    .action(
      async (
        snapshot: string | undefined,
        { level = 'catalog', wait, ...flags }: SnapshotFlags & { level?: (typeof LEVELS)[number]; wait?: number },
      ) => {
        if (level === 'disk') {
          const result = await askNode(terminal, 'compareWithDisk', { ...flags, snapshot }, { long: true });
          terminal.result(result, () => printDisk(terminal, result));
          if (result.conflict) terminal.explain(result.conflict);
        } else {
          const result = await askNode(terminal, 'verify', { ...flags, snapshot, level, waitMs: wait }, { long: true });
          terminal.result(result, () => printStored(terminal, result));
          if (result.conflict) terminal.explain(result.conflict);
        }
      },
    );

export const examples = ['verify --level data'];
