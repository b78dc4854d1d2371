import { diffTrees } from '../browse/diff.js';
import { type ReadListingChunk, unlessLost } from '../format/content.js';
import type { Snapshot } from '../format/snapshot.js';

const MIN_FILES = 10;
const MIN_SHARE = 0.4;
/** After this many mass changes in a row, the next is nothing unusual. */
const USUAL_AFTER = 3;

type Totals = Pick<Snapshot, 'root' | 'files' | 'bytes'>;

/** How many files were rewritten or removed, if that is a large share; otherwise 0. */
async function massChangeCount(
  before: Totals,
  after: Totals,
  newBytes: number,
  read: ReadListingChunk,
): Promise<number> {
  let rewritten = 0;
  let removed = 0;
  let removedBytes = 0;
  await diffTrees(before.root, after.root, read, ({ change, old }) => {
    if (change === 'modified') rewritten += old!.totals.files;
    if (change === 'removed') removed += old!.totals.files;
    if (change === 'removed') removedBytes += old!.totals.bytes;
    return change !== 'added' && change !== 'removed';
  }).catch(unlessLost);
  // Moved files show as removed too. They count as moved if about as many files are left and little data is new. The
  // new bytes are compared with the removed ones and not with the whole snapshot, where a few large files would hide
  // that many small ones were encrypted and renamed.
  const onlyMoved = before.files - after.files <= removed * 0.05 && newBytes <= removedBytes / 2;
  const gone = rewritten + (onlyMoved ? 0 : removed);
  return gone < MIN_FILES || gone < before.files * MIN_SHARE ? 0 : gone;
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
  const gone = await massChangeCount(before, after, newBytes, read);
  if (gone === 0) return undefined;
  const recent = history.slice(-USUAL_AFTER - 1);
  let isUsual = recent.length > USUAL_AFTER;
  for (let at = 0; isUsual && at < USUAL_AFTER; at++)
    isUsual = (await massChangeCount(recent[at]!, recent[at + 1]!, Infinity, read)) > 0;
  return isUsual ? undefined : `${gone} of its ${before.files} files were rewritten or removed at once`;
}
