import type { ReadListingChunk } from './content.js';
import { diffTrees } from './diff.js';
import type { Snapshot } from './snapshot.js';
import { unlessLost } from './walk.js';

const FEWEST_FILES = 10;
const SHARE = 0.4;

type Totals = Pick<Snapshot, 'root' | 'files' | 'bytes'>;

/** Says so if an unusually large share of files was rewritten or removed, as ransomware or a slip of `rm` would do. */
export async function massChange(
  before: Totals,
  after: Totals,
  newBytes: number,
  read: ReadListingChunk,
): Promise<string | undefined> {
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
  if (gone < FEWEST_FILES || gone < before.files * SHARE) return undefined;
  return `${gone} of its ${before.files} files were rewritten or removed at once`;
}
