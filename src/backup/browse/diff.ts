import { yieldToEventLoop } from '../../base/concurrency.js';
import { joinRaw, type RawPath } from '../../base/raw-path.js';
import { encodeCbor } from '../../base/records.js';
import { type Content, NO_CONTENT, type ReadListingChunk, sameContent } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import { ListingCursor } from '../format/listing.js';

export interface Difference {
  path: RawPath;
  /** `modified`: other content, link target or type. `metadata`: only mode, owner, mtime or attributes differ. */
  change: 'added' | 'removed' | 'modified' | 'metadata';
  old?: Entry;
  now?: Entry;
}

const same = (a: unknown, b: unknown): boolean => a === b || encodeCbor([a]).equals(encodeCbor([b]));

/**
 * How two entries differ, if they do. Inode and ctime are ignored, because a restore cannot bring them back. So is a
 * folder's mtime, which changes whenever a name in it does.
 */
export function changeBetween(old: Entry, now: Entry): 'modified' | 'metadata' | undefined {
  const [a, b] = [old.extras, now.extras];
  if (old.type !== now.type || !same(a.target, b.target) || a.rdev !== b.rdev) return 'modified';
  if (old.type === 'file' && !sameContent(old.content, now.content)) return 'modified';
  const sameTime = old.type === 'folder' || old.mtimeNs === now.mtimeNs;
  const sameRights = old.mode === now.mode && old.uid === now.uid && old.gid === now.gid && same(a.xattrs, b.xattrs);
  return (sameTime && sameRights) || a.implied || b.implied ? undefined : 'metadata';
}

const inside = (entry: Entry | undefined): Content => (entry?.type === 'folder' ? entry.content : NO_CONTENT);

/**
 * Reports what differs between two trees, in the order of paths. Equal folders cost nothing.
 * @param report Returns false to skip what is below the path.
 */
export async function diffTrees(
  before: Content,
  after: Content,
  read: ReadListingChunk,
  report: (difference: Difference) => boolean | Promise<boolean>,
  folder: RawPath = '',
): Promise<void> {
  if (sameContent(before, after)) return;
  await yieldToEventLoop();
  const [left, right] = [new ListingCursor(before, read), new ListingCursor(after, read)];
  for (;;) {
    const a = await left.peek();
    const b = await right.peek();
    if (!a && !b) return;
    const old = a && (!b || a.name <= b.name) ? a : undefined;
    const now = b && (!a || b.name <= a.name) ? b : undefined;
    if (old) left.take();
    if (now) right.take();
    if (old && now && old.bytes.equals(now.bytes)) continue;
    const path = joinRaw(folder, (old ?? now)!.name);
    const change = old && now ? changeBetween(old, now) : old ? 'removed' : 'added';
    if (!change || (await report({ path, change, old, now })))
      await diffTrees(inside(old), inside(now), read, report, path);
  }
}
