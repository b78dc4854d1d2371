import { plural } from '../../../base/text.js';
import { formatSize } from '../../../base/units.js';
import { askNode } from '../../connect.js';
import { type Register, withWaitFlag } from '../../options.js';
import { firstLines, printVerdict } from '../../reports.js';

export const register: Register = (program, terminal) =>
  withWaitFlag(program.command('audit').description('have the holders prove that they still have your shards'))
    .option('--all', 'fetch and check every byte of every shard')
    .action(async ({ all, wait }: { all?: boolean; wait?: number }) => {
      const { holders, conflict } = terminal.result(
        await askNode(terminal, 'audit', { all, waitMs: wait }, { long: true }),
        (result) => {
          terminal.table(
            result.holders.map(({ name, outcome, shards, lostShards, bytes }) => [
              name,
              outcome,
              outcome === 'offline'
                ? 'not checked'
                : `${plural(shards, 'shard')}, ${formatSize(bytes)} checked${lostShards > 0 ? `, ${lostShards} lost or damaged since the last audit` : ''}`,
            ]),
          );
          printVerdict(terminal, result);
          for (const line of firstLines(result.lostFiles.map(({ path }) => `Lost: ${path}`))) terminal.say(line);
        },
      );
      const failed = holders.some(({ outcome }) => outcome === 'failed');
      // A copy that has been replaced repairs nothing, and what it misses may only have been pruned by the other.
      if (conflict) terminal.explain(conflict);
      else if (failed) terminal.notice('The daemon rebuilds lost shards by itself. To do it now: dibs repair');
    });

export const examples = ['audit --all'];
