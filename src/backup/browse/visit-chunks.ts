import { yieldToEventLoop } from '../../base/concurrency.js';
import type { DibsError } from '../../base/errors.js';
import type { ChunkId } from '../../base/ids.js';
import { joinRaw, type RawPath } from '../../base/raw-path.js';
import { type Content, decodeRefs, type ReadListingChunk, refsBelow, unlessLost } from '../format/content.js';
import { entriesOfChunk } from '../format/listing.js';

export interface ChunkVisitor {
  /** Called for each chunk that `path` needs. For a listing chunk, false skips all that it leads to. */
  chunk(id: ChunkId, kind: 'data' | 'listing', path: RawPath, isFolder: boolean): boolean;
  /**
   * Is given each row of a file's references undecoded, which costs far less than a call for each chunk. At depth 0 they refer
   * to the file's data. True means that they are dealt with, and the walk does not go into them.
   */
  takesRefs?(refs: Buffer, depth: number): boolean;
  /** Called when all that a listing chunk leads to has been visited. */
  leave?(id: ChunkId): void;
  /** With this, a listing chunk that cannot be read is reported, and the walk goes on. */
  unreadable?(path: RawPath, error: DibsError): void;
}

/** Visits every chunk that a folder's content leads to. */
export async function visitChunks(root: Content, read: ReadListingChunk, visitor: ChunkVisitor): Promise<void> {
  let listings = 0;
  const visit = async ({ depth, refs }: Content, path: RawPath, isFolder: boolean): Promise<void> => {
    const isData = depth === 0 && !isFolder;
    if (!isFolder && visitor.takesRefs?.(refs, depth)) return;
    for (const ref of decodeRefs(refs)) {
      const { id } = ref;
      if (!id || !visitor.chunk(id, isData ? 'data' : 'listing', path, isFolder) || isData) continue;
      if (++listings % 16 === 0) await yieldToEventLoop();
      const below = async (): Promise<[Content, RawPath, boolean][]> =>
        depth > 0
          ? [[{ depth: depth - 1, refs: await refsBelow(ref, read) }, path, isFolder]]
          : entriesOfChunk(await read(id)).map((entry) => [
              entry.content,
              joinRaw(path, entry.name),
              entry.type === 'folder',
            ]);
      const next = await below().catch((error: unknown) => {
        if (!visitor.unreadable) throw error;
        unlessLost(error);
        visitor.unreadable(path, error as DibsError);
      });
      for (const each of next ?? []) await visit(...each);
      visitor.leave?.(id);
    }
  };
  await visit(root, '', true);
}
