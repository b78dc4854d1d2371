import { diffTrees } from '../browse/diff.js';
import { type ReadListingChunk, unlessLost } from '../format/content.js';
import type { Snapshot } from '../format/snapshot.js';

const FEWEST_FILES = 10;
const SHARE = 0.4;
/** After this many mass changes in a row, the next is nothing unusual. */
const HABIT = 3;

type Totals = Pick<Snapshot, 'root' | 'files' | 'bytes'>;

/** How many files were rewritten or removed, if that is a large share; otherwise 0. */
async function goneAtOnce(before: Totals, after: Totals, newBytes: number, read: ReadListingChunk): Promise<number> {
  let [rewritten, removed, removedBytes] = [0, 0, 0];
  await diffTrees(before.root, after.root, read, ({ change, old }) => {
    if (change === 'modified') rewritten += old!.totals.files;
    if (change === 'removed') removed += old!.totals.files;
    if (change === 'removed') removedBytes += old!.totals.bytes;
    return change !== 'added' && change !== 'removed';
  }).catch(unlessLost);
  // New bytes are weighed against what went, not the whole: a few large files must not hide the many small ones.
  const onlyMoved = before.files - after.files <= removed * 0.05 && newBytes <= removedBytes / 2;
  const gone = rewritten + (onlyMoved ? 0 : removed);
  return gone < FEWEST_FILES || gone < before.files * SHARE ? 0 : gone;
}

/**
 * Says so if an unusually large share of files was rewritten or removed, as ransomware or a slip of `rm` would do.
 * @param history The source set's snapshots up to `before`, oldest first. A folder of nightly dumps is all new every
 *   time, and pinning each of its snapshots would fill the holders.
 */
export async function massChange(
  before: Totals,
  after: Totals,
  newBytes: number,
  read: ReadListingChunk,
  history: readonly Totals[] = [],
): Promise<string | undefined> {
  const gone = await goneAtOnce(before, after, newBytes, read);
  if (gone === 0) return undefined;
  const recent = history.slice(-HABIT - 1);
  let isHabit = recent.length > HABIT;
  for (let at = 0; isHabit && at < HABIT; at++)
    isHabit = (await goneAtOnce(recent[at]!, recent[at + 1]!, Infinity, read)) > 0;
  return isHabit ? undefined : `${gone} of its ${before.files} files were rewritten or removed at once`;
}
