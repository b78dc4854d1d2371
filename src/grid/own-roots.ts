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
  // Release 0.1.0 noted where it left each holder only in the cache, and only by number. Without that note the root
  // gets the benefit of the doubt, unless another copy is known to exist.
  return isUnnamed && (holder.cachedSeq < 0 ? !writer.conflict : seq <= holder.cachedSeq);
}

/**
 * Whether a foreign root may have been left behind, as on a disk in a drawer, by a machine that this node's history
 * has long since gone on from. A root of this node's own heir, or of a clone that runs beside it, is not.
 */
export function mayBeLeftBehind(writer: Writer, root: Authored): boolean {
  if (root.seq <= writer.replacedSeq) return true;
  const hasGoneOnFrom = (seq: number): boolean => writer.queue.length > 0 || (writer.headSeq ?? Infinity) > seq;
  if (root.writer) {
    const former = lineageOf(writer)?.former ?? [];
    return former.some(([id, lastSeq]) => id === root.writer!.id && hasGoneOnFrom(lastSeq));
  }
  // A root of release 0.1.0 does not say whose it is, so it could be a predecessor's, or a forgotten one of our own.
  return isBeforeRemembered(writer, root.seq) || (writer.replacedSeq >= 0 && hasGoneOnFrom(writer.replacedSeq));
}

/** For a root with our signature, in a format that this version cannot read. A thief's may have been replaced. */
export function isOwnNewerRoot(writer: Writer, root: RootRef): boolean {
  return root.seq <= writer.replacedSeq;
}

/** For a root that is damaged. It brings nothing back, so it may be written over if its number could be one of ours. */
export function mayBeOwnDamagedRoot(writer: Writer, root: RootRef, holder: HolderId): boolean {
  return isRemembered(writer, root, holder) || root.seq <= writer.replacedSeq || isBeforeRemembered(writer, root.seq);
}
