import type { HolderId } from '../base/ids.js';
import type { RootRef } from '../peer/holder.js';
import { type Authored, descendsFrom } from './lineage.js';
import { lineageOf, type Writer } from './writer-file.js';

// Tells the roots that this node may write over from those of another copy of it. Taking a foreign root for ours buries
// that copy's snapshots. Taking one of ours for foreign stops the backups, and would let any holder do so by showing
// an old root.

/** The holder that shows the root. */
export interface RootHolder {
  id: HolderId;
  /** The number of the newest root that the cache knows it to have had, or -1. */
  cachedSeq: number;
}

/** Whether the root is among the last that this node wrote, or is one that this holder was left with. */
function isRemembered({ written, atHolders }: Writer, { seq, id }: RootRef, holder: HolderId): boolean {
  return [...written, ...(atHolders?.[holder] ?? [])].some((root) => root.id === id && root.seq === seq);
}

/** The roots that are remembered have no gap, so any other root with one of their numbers is foreign. */
const isBeforeRemembered = ({ written }: Writer, seq: number): boolean => seq < (written[0]?.seq ?? -Infinity);

/** Whether a holder's newest root is one that this node wrote, carries on from, or has knowingly replaced. */
export function isOwnRoot(writer: Writer, root: RootRef & Authored, holder: RootHolder): boolean {
  if (isRemembered(writer, root, holder.id)) return true;
  const { seq } = root;
  const lineage = lineageOf(writer);
  const isUnnamed = seq <= (lineage?.unnamedSeq ?? Infinity);
  if (seq <= writer.replacedSeq) return isUnnamed || descendsFrom(lineage!, root);
  if (!isBeforeRemembered(writer, seq)) return false;

  // The root is older than all that are remembered, and is not where we left this holder. If the holder has gone back,
  // as with an old copy of its disk, the root is ours. If it has gone forward, a clone with our id has written to it.
  if (root.writer) {
    const [left] = writer.atHolders?.[holder.id] ?? [];
    return root.writer.id === lineage?.id && seq < (left?.seq ?? -1);
  }
  // Release 0.1.0 noted where it left each holder only in the cache, and only by number.
  return isUnnamed && (holder.cachedSeq < 0 || seq <= holder.cachedSeq);
}

/** For a root with our signature, in a format that this version cannot read. A thief's may have been replaced. */
export function isOwnNewerRoot(writer: Writer, root: RootRef): boolean {
  return root.seq <= writer.replacedSeq;
}

/** For a root that is damaged. It brings nothing back, so it may be written over if its number could be one of ours. */
export function mayBeOwnDamagedRoot(writer: Writer, root: RootRef, holder: HolderId): boolean {
  return isRemembered(writer, root, holder) || root.seq <= writer.replacedSeq || isBeforeRemembered(writer, root.seq);
}
