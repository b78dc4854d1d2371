import { yieldToEventLoop } from '../../base/concurrency.js';
import type { DibsError } from '../../base/errors.js';
import { joinRaw, type RawPath, segmentsOf, withoutCase } from '../../base/raw-path.js';
import { IS_WINDOWS } from '../../base/system.js';
import { type Content, type ReadListingChunk, unlessLost } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import { entriesOf, ListingCursor } from '../format/listing.js';

export async function lookUp(root: Content, path: RawPath, read: ReadListingChunk): Promise<Entry | undefined> {
  let entry: Entry | undefined;
  for (const name of segmentsOf(path)) {
    if (entry && entry.type !== 'folder') return undefined;
    entry = await new ListingCursor(entry?.content ?? root, read).seek(name);
    if (!entry) return undefined;
  }
  return entry;
}

/** `lookUp` for a typed path, with the path as the snapshot spells it. On Windows, a name in another case will do. */
export async function lookUpTyped(
  root: Content,
  typed: RawPath,
  read: ReadListingChunk,
): Promise<{ path: RawPath; entry: Entry | undefined }> {
  const asTyped = { path: segmentsOf(typed).join('/'), entry: await lookUp(root, typed, read) };
  if (asTyped.entry || !IS_WINDOWS) return asTyped;
  const findIn = async (folder: Content, name: RawPath): Promise<Entry | undefined> => {
    const alike: Entry[] = [];
    for await (const some of entriesOf(folder, read))
      alike.push(...some.filter((each) => withoutCase(each.name) === withoutCase(name)));
    return alike.find((each) => each.name === name) ?? alike[0];
  };
  let path = '';
  let entry: Entry | undefined;
  for (const name of segmentsOf(typed)) {
    entry = entry && entry.type !== 'folder' ? undefined : await findIn(entry?.content ?? root, name);
    if (!entry) return asTyped;
    path = joinRaw(path, entry.name);
  }
  return { path, entry };
}

export interface Visitor {
  /** Returns false to skip what is below a folder. */
  visit(path: RawPath, entry: Entry): boolean | Promise<boolean>;
  /** With this, a folder whose listing is lost or damaged is reported, and the walk goes on. */
  onLost?(path: RawPath, error: DibsError): void;
}

/** Visits every entry below a folder, parents first, in the order of names. */
export async function visitTree(
  content: Content,
  folder: RawPath,
  read: ReadListingChunk,
  visitor: Visitor,
): Promise<void> {
  const batches = entriesOf(content, read);
  for (;;) {
    const next = await batches.next().catch((error: unknown) => {
      if (!visitor.onLost) throw error;
      unlessLost(error);
      visitor.onLost(folder, error as DibsError);
    });
    if (!next || next.done) return;
    for (const entry of next.value) {
      const path = joinRaw(folder, entry.name);
      const visited = visitor.visit(path, entry);
      const descend = typeof visited === 'boolean' ? visited : await visited;
      if (descend && entry.type === 'folder') await visitTree(entry.content, path, read, visitor);
    }
    await yieldToEventLoop();
  }
}
