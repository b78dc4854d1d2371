import { toHex } from '../../base/bytes.js';
import type { RawPath } from '../../base/raw-path.js';
import { taggedHash } from '../../crypto/hashes.js';
import { type AddListingChunk, type Content, type ReadListingChunk, unlessLost } from '../format/content.js';
import { Entry } from '../format/entry.js';
import { entriesOf, ListingWriter } from '../format/listing.js';

/**
 * A start is kept until newer ones push it out, and not only while its file is being read: the end of that file may still
 * be on its way when the backup is killed.
 */
const MOST_STARTS = 16;

const nameOf = (path: RawPath): RawPath => toHex(taggedHash('start', Buffer.from(path, 'latin1')));

/** The starts of large files whose reading was not finished. Each is the file's entry, with the content so far. */
export class FileStarts {
  /** @param byName The one that was noted longest ago comes first. */
  constructor(private readonly byName: ReadonlyMap<RawPath, Entry> = new Map()) {}

  static async read(listing: Content, read: ReadListingChunk): Promise<FileStarts> {
    const byName = new Map<RawPath, Entry>();
    const readAll = async (): Promise<void> => {
      for await (const entries of entriesOf(listing, read)) for (const entry of entries) byName.set(entry.name, entry);
    };
    await readAll().catch(unlessLost);
    return new FileStarts(byName);
  }

  /** What was read of the file, if it has not changed since. */
  of(path: RawPath, entry: Entry): Content | undefined {
    const start = this.byName.get(nameOf(path));
    return start?.hasSameStat(entry) ? start.content : undefined;
  }

  with(files: { path: RawPath; entry: Entry; content: Content }[]): FileStarts {
    const byName = new Map(this.byName);
    for (const { path, entry, content } of files) {
      const { type, mode, uid, gid, mtimeNs, ctimeNs, inode, size } = entry;
      const fields = { name: nameOf(path), type, mode, uid, gid, user: '', group: '', mtimeNs, ctimeNs, inode, size };
      byName.delete(fields.name);
      byName.set(fields.name, Entry.of(fields, {}, content));
    }
    return new FileStarts(new Map([...byName].slice(-MOST_STARTS)));
  }

  /** The same starts, each cut off before its first chunk that the overlay does not accept. */
  async cutBy(overlay: { startOf(content: Content): Promise<Content> }): Promise<FileStarts> {
    const byName = new Map<RawPath, Entry>();
    for (const [name, entry] of this.byName) {
      const content = await overlay.startOf(entry.content);
      if (content.refs.length > 0) byName.set(name, entry.with(content));
    }
    return new FileStarts(byName);
  }

  write(add: AddListingChunk): Content {
    const listing = new ListingWriter(add);
    for (const name of [...this.byName.keys()].sort()) listing.add(this.byName.get(name)!);
    return listing.finish();
  }
}
