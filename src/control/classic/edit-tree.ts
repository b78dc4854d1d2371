import type { AddListingChunk, Content, ReadListingChunk } from '../../backup/format/content.js';
import { Entry } from '../../backup/format/entry.js';
import { entriesOf, ListingWriter } from '../../backup/format/listing.js';
import type { Tree } from '../../backup/scan/tree-builder.js';
import type { RawPath } from '../../base/raw-path.js';

const treeOf = (listing: ListingWriter): Tree => ({ root: listing.finish(), ...listing.totals });

const withContent = (folder: Entry, { root, files, bytes, problems }: Tree): Entry =>
  folder.with(root, { files, bytes, problems: problems || undefined });

/** A folder's listing without the entry at `segments`. Folders that were there only to lead to it go too. */
export async function treeWithout(
  folder: Content,
  [name, ...below]: RawPath[],
  read: ReadListingChunk,
  add: AddListingChunk,
): Promise<Tree> {
  const listing = new ListingWriter(add);
  for await (const entries of entriesOf(folder, read)) {
    for (const entry of entries) {
      if (entry.name !== name) listing.add(entry);
      else if (below.length > 0) {
        const rest = await treeWithout(entry.content, below, read, add);
        if (rest.root.refs.length > 0 || !entry.extras.implied) listing.add(withContent(entry, rest));
      }
    }
  }
  return treeOf(listing);
}

/** A tree that has only `entry`, at `segments`. */
export function treeAround(entry: Entry, [name, ...below]: RawPath[], add: AddListingChunk): Tree {
  const { type, mode, uid, gid, user, group, mtimeNs, ctimeNs, inode, size } = entry;
  const own = { name: name!, uid, gid, user, group };
  const listing = new ListingWriter(add);
  if (below.length === 0) {
    listing.add(Entry.of({ ...own, type, mode, mtimeNs, ctimeNs, inode, size }, entry.extras, entry.content));
  } else {
    const blank = { type: 'folder', mode: 0o700, mtimeNs: 0n, ctimeNs: 0n, inode: 0n, size: 0 } as const;
    listing.add(withContent(Entry.of({ ...own, ...blank }, { implied: true }), treeAround(entry, below, add)));
  }
  return treeOf(listing);
}
