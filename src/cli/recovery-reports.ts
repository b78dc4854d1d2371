import { formatDate } from '../base/dates.js';
import { listed, plural } from '../base/text.js';
import type { SnapshotJson } from '../operations/json.js';
import { newerDoubt } from '../recovery/reach-advice.js';
import type { RecoverJson } from '../recovery/recover.js';
import { short } from './options.js';
import { firstLines } from './reports.js';
import type { Terminal } from './terminal.js';

export function snapshotLine({ id, time, sources, job, complete, checkpoint }: SnapshotJson): string {
  if (checkpoint)
    return `Only a part: checkpoint ${short(id)} of ${formatDate(time)}, of the unfinished backup of ${sources.join(', ') || job}`;
  const gap = complete ? '' : ' (some files could not be read when it was made)';
  return `Snapshot ${short(id)} of ${formatDate(time)}: ${sources.join(', ') || job}${gap}`;
}

/** Says on stderr what a recovery could not find out, and what no holder can bring back. */
export function explainRecovery(terminal: Terminal, result: RecoverJson): void {
  const { silent, mayHaveNewer, catalogProblem, goneForGood } = result;
  if (silent.length > 0) terminal.notice(`No answer from ${listed(silent)}.`);
  if (mayHaveNewer.length > 0) terminal.notice(newerDoubt(mayHaveNewer));
  if (catalogProblem) terminal.explain(`There may be newer snapshots than those restored. ${catalogProblem}`);
  if (goneForGood.length === 0) return;
  for (const line of firstLines(goneForGood.map(({ path }) => `Gone for good: ${path}`))) terminal.notice(line);
  const advice = result.paused ? 'dibs history PATH' : 'dibs recover --files-only --at DATE';
  terminal.notice(
    `The holders cannot rebuild ${plural(goneForGood.length, 'path')}. An earlier version may be whole: ${advice}`,
  );
}

export function printSteps(terminal: Terminal, { nextSteps }: RecoverJson): void {
  if (terminal.json || nextSteps.length === 0) return;
  terminal.say('Left to do:');
  for (const [index, step] of nextSteps.entries()) terminal.say(`  ${index + 1}. ${step}`);
}
