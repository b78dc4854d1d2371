import { sum } from '../../base/collections.js';
import { type RawPath, textOf } from '../../base/raw-path.js';
import { plural } from '../../base/text.js';
import { formatSize } from '../../base/units.js';
import { diffTrees } from '../browse/diff.js';
import { type ReadListingChunk, unlessLost } from '../format/content.js';
import type { Snapshot } from '../format/snapshot.js';

const MIN_FILES = 10;
const MIN_SHARE = 0.4;
/** Losing this much matters even if it was in a single file. */
const MIN_BYTES = 100e6;
/** A dump that shrinks is suspect from this size on. Any other file only if it was nearly all of its source set. */
const MIN_DUMP_BYTES = 4096;
const MIN_EMPTIED_BYTES = 64_000;
/** After this many mass changes of one kind, the next is nothing unusual. */
const USUAL_AFTER = 3;

type Totals = Pick<Snapshot, 'root' | 'files' | 'bytes'>;

/** What became of the files of one snapshot in the next. */
interface Step {
  before: Totals;
  after: Totals;
  /** The bytes of files that were not stored before. */
  newBytes: number;
  rewritten: { files: number; bytes: number };
  removed: { files: number; bytes: number };
  /** Something that was backed up through a link is gone. */
  lostLink: boolean;
  /** A dump that has lost half of its size or more. */
  cutShort?: { path: RawPath; from: number; to: number };
}

interface Circumstances {
  /** The whole snapshot is one stream. */
  isStream?: boolean;
  /** Whether the user has said that a path is to go. */
  isDropped?: (path: RawPath) => boolean;
}

async function stepBetween(
  before: Totals,
  after: Totals,
  newBytes: number,
  read: ReadListingChunk,
  { isStream, isDropped }: Circumstances = {},
): Promise<Step> {
  const rewritten = { files: 0, bytes: 0 };
  const removed = { files: 0, bytes: 0 };
  const step: Step = { before: { ...before }, after, newBytes, rewritten, removed, lostLink: false };
  await diffTrees(before.root, after.root, read, ({ path, change, old, now }) => {
    if (!old || change === 'metadata') return change === 'metadata';
    const { files, bytes } = old.totals;
    if (change === 'removed' && isDropped?.(path)) {
      step.before.files -= files;
      step.before.bytes -= bytes;
      return false;
    }
    const tally = change === 'removed' ? removed : rewritten;
    tally.files += files;
    tally.bytes += bytes;
    if (change === 'removed' && old.extras.followed) step.lostLink = true;
    const isDump = (isStream || old.extras.stream) && bytes >= MIN_DUMP_BYTES;
    const isEmptied = bytes >= MIN_EMPTIED_BYTES && after.bytes <= before.bytes / 10;
    if (now?.type === 'file' && (isDump || isEmptied) && now.size <= bytes / 2)
      step.cutShort = { path, from: bytes, to: now.size };
    return false;
  }).catch(unlessLost);
  return step;
}

/** Says so if a large share of the files was rewritten or removed. */
function manyFiles({ before, after, newBytes, rewritten, removed }: Step): string | undefined {
  // Moved files show as removed too. They count as moved if about as many files are left and little data is new. The
  // new bytes are compared with the removed ones and not with the whole snapshot, where a few large files would hide
  // that many small ones were encrypted and renamed.
  const onlyMoved = before.files - after.files <= removed.files * 0.05 && newBytes <= removed.bytes / 2;
  const gone = rewritten.files + (onlyMoved ? 0 : removed.files);
  if (gone < MIN_FILES || gone < before.files * MIN_SHARE) return undefined;
  return `${gone} of its ${before.files} files were rewritten or removed at once`;
}

/** The sizes of the `count` largest files that were rewritten or removed. */
async function largestChanged({ before, after }: Step, count: number, read: ReadListingChunk): Promise<number[]> {
  let sizes: number[] = [];
  await diffTrees(before.root, after.root, read, ({ change, old }) => {
    if (!old || old.totals.bytes <= (sizes[count - 1] ?? 0)) return false;
    if (old.type === 'file' && change !== 'metadata')
      sizes = [...sizes, old.size].sort((a, b) => b - a).slice(0, count);
    return true;
  }).catch(unlessLost);
  return sizes;
}

/** Says so if a large share of the bytes gave way to others, as when only the photos and films are encrypted. */
async function manyBytes(step: Step, read: ReadListingChunk): Promise<string | undefined> {
  const { before, after, newBytes, rewritten, removed } = step;
  const files = rewritten.files + removed.files;
  const bytes = rewritten.bytes + removed.bytes;
  // Files that were moved, appended to or edited in places bring little that is new, and have lost as little.
  const replacedBytes = Math.min(bytes, newBytes + before.bytes - after.bytes);
  if (files < MIN_FILES || replacedBytes <= 0 || replacedBytes < before.bytes * MIN_SHARE) return undefined;
  // A disk image or a dump is most of the bytes, and is all new each day. So the share must be as large without the
  // few largest files, or a handful of small edits beside them would pin every snapshot.
  const fewLargest = sum(await largestChanged(step, MIN_FILES - 1, read), (size) => size);
  if (bytes - fewLargest <= (before.bytes - fewLargest) * MIN_SHARE) return undefined;
  return `${formatSize(bytes)} of its ${formatSize(before.bytes)}, in ${plural(files, 'file')}, were rewritten or removed at once`;
}

const hasShrunk = (before: Totals, after: Totals): boolean =>
  after.bytes < before.bytes && before.bytes - after.bytes >= before.bytes * MIN_SHARE;

/** Says so if a large share of the bytes is gone with nothing in its place, as with a dropped link or an empty dump. */
function shrinkage({ before, after, rewritten, removed, lostLink, cutShort }: Step): string | undefined {
  const matters = lostLink || rewritten.files + removed.files >= MIN_FILES || before.bytes - after.bytes >= MIN_BYTES;
  if (matters && hasShrunk(before, after))
    return `${formatSize(before.bytes - after.bytes)} of its ${formatSize(before.bytes)} were removed at once`;
  return (
    cutShort && `${textOf(cutShort.path)} has shrunk from ${formatSize(cutShort.from)} to ${formatSize(cutShort.to)}`
  );
}

/**
 * Whether the source set keeps emptying and filling up again, as when last night's dump is deleted before the next is
 * written. It grows in between, so these steps are never in a row.
 */
function oftenShrinks(history: readonly Totals[]): boolean {
  const recent = history.slice(-3 * USUAL_AFTER - 1);
  const refills = recent.slice(1).filter((each, at) => hasShrunk(each, recent[at]!));
  const drops = recent.slice(1).filter((each, at) => hasShrunk(recent[at]!, each));
  return Math.min(refills.length, drops.length) >= USUAL_AFTER;
}

/** Whether each of the last few steps of the history was a mass change by this measure. */
async function isUsual(
  measure: (step: Step, read: ReadListingChunk) => Promise<string | undefined> | string | undefined,
  history: readonly Totals[],
  read: ReadListingChunk,
): Promise<boolean> {
  const recent = history.slice(-USUAL_AFTER - 1);
  if (recent.length <= USUAL_AFTER) return false;
  for (let at = 0; at < USUAL_AFTER; at++)
    if (!(await measure(await stepBetween(recent[at]!, recent[at + 1]!, Infinity, read), read))) return false;
  return true;
}

/**
 * Says so if an unusually large share of the files or of the bytes was rewritten or removed, as ransomware or a slip of
 * `rm` would do.
 * @param history The source set's snapshots up to `before`, oldest first. A folder of nightly dumps is all new every
 *   time, and pinning each of its snapshots would fill the holders. Each measure is held against its own past, so that
 *   such a folder is still pinned when it is emptied.
 */
export async function massChange(
  before: Totals,
  after: Totals,
  newBytes: number,
  read: ReadListingChunk,
  history: readonly Totals[] = [],
  circumstances: Circumstances = {},
): Promise<string | undefined> {
  const step = await stepBetween(before, after, newBytes, read, circumstances);
  const ofFiles = manyFiles(step);
  if (ofFiles && !(await isUsual(manyFiles, history, read))) return ofFiles;
  const shrunk = shrinkage(step);
  if (shrunk) return oftenShrinks(history) ? undefined : shrunk;
  const ofBytes = await manyBytes(step, read);
  return ofBytes && !(await isUsual(manyBytes, history, read)) ? ofBytes : undefined;
}
