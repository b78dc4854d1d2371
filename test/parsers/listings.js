import assert from 'node:assert';
import { visitTree } from '../../dist/backup/browse/tree.js';
import { visitChunks } from '../../dist/backup/browse/visit-chunks.js';
import { encodeRef, leavesOf, LISTING_CHUNK } from '../../dist/backup/format/content.js';
import { Entry } from '../../dist/backup/format/entry.js';
import { tarHeader } from '../../dist/backup/restore/tar-format.js';
import { Interrupted } from '../../dist/base/errors.js';
import { chunkIdOf } from '../../dist/crypto/hashes.js';
import { entryJson } from '../../dist/operations/json.js';
import { keys } from './samples.js';

/** Listing chunks in memory. */
export class Listings {
  #chunks;
  isStopped = false;

  constructor(copied = undefined) {
    this.#chunks = new Map(copied?.#chunks);
  }

  read = async (id) => {
    if (this.isStopped) throw new Interrupted();
    return this.#chunks.get(id) ?? Buffer.alloc(0);
  };

  add(type, parts, depth = 0, length = undefined) {
    const chunk = Buffer.concat([Buffer.of(type), ...parts]);
    const id = chunkIdOf(keys.listing, chunk);
    this.#chunks.set(id, chunk);
    return { depth, refs: encodeRef({ id, length: length ?? chunk.length }) };
  }

  /** `levels` of folders, each with the next under all these names. */
  nest(levels, names) {
    let content = this.add(LISTING_CHUNK.entries, [entryOf('file').bytes]);
    while (levels-- > 0)
      content = this.add(
        LISTING_CHUNK.entries,
        names.map((name) => entryOf(name, 'folder', {}, content).bytes),
      );
    return content;
  }

  /** Five levels of lists, each with the one below 1,000 times. */
  fan(leaf, lengthAt) {
    let content = leaf;
    for (let depth = 1; depth <= 5; depth++)
      content = this.add(LISTING_CHUNK.refs, Array(1000).fill(content.refs), depth, lengthAt(depth));
    return content;
  }

  /** Reads everything below a folder as `ls`, `tar` and `prune` do. */
  async walk(root) {
    await visitTree(root, '', this.read, {
      visit: async (path, entry) => {
        entryJson(path, entry, { job: 'paths' });
        tarHeader(path, entry);
        if (entry.type === 'file') for await (const refs of leavesOf(entry.content, this.read)) assert(refs);
        return true;
      },
    });
    await visitChunks(root, this.read, { chunk: () => true });
  }
}

export function entryOf(name, type = 'file', extras = {}, content = undefined) {
  const fields = { mode: 0o644, uid: 1, gid: 1, user: 'u', group: 'g', mtimeNs: 0n, ctimeNs: 0n, inode: 1n, size: 0 };
  return Entry.of({ ...fields, name, type }, extras, content);
}
