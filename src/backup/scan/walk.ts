import { DibsError } from '../../base/errors.js';
import type { RawPath } from '../../base/raw-path.js';
import { type Content, decodeRefs, NO_CONTENT, refsBelow, unlessLost } from '../format/content.js';
import { type Entry, NO_INODE } from '../format/entry.js';
import type { ChunkSink } from '../repository/chunk-sink.js';
import {
  type FolderContents,
  isExcludedMount,
  isTop,
  mustBeOpened,
  type OpenedFolder,
  ScanAhead,
  type ScanAheadOptions,
  type WalkEntry,
  type WalkItem,
  walkOrderOf,
} from './scan-ahead.js';
import type { TreeBuilder } from './tree-builder.js';

export interface WalkOptions extends ScanAheadOptions {
  builder: Pick<TreeBuilder, 'push'>;
  sink: ChunkSink;
  /** Read every file, changed or not. */
  full: boolean;
  /** With `full`: an earlier run has read every file up to this path. */
  fullThrough?: RawPath;
  /** A changed file for which this is false is left out. */
  admits?: (file: Entry) => boolean;
  /** Some packs are lost: check that an unchanged file's chunks are still there. */
  checkChunks: boolean;
  /** Whether the previous tree has this file from this very backup. It is then not read again, though it may have changed. */
  isFresh?: (path: RawPath) => boolean;
  onRead?: (path: RawPath, entry: Entry) => void;
}

/** An unchanged file may be reached by another way than before. */
function withWhereaboutsOf({ extras: now }: Entry, previous: Entry): Entry {
  const { followed, origin, disk } = now;
  const before = previous.extras;
  const hasAny = followed ?? origin ?? disk ?? before.followed ?? before.origin ?? before.disk;
  return hasAny ? previous.with(previous.content, { followed, origin, disk }) : previous;
}

/** Walks the disk beside the previous snapshot, and tells the builder what is new, unchanged or unreadable. */
export class Walk {
  readonly counts = { scanned: 0, excluded: 0, toReadBytes: 0, readFiles: 0 };
  readonly #scanAhead: ScanAhead;

  constructor(private readonly options: WalkOptions) {
    this.#scanAhead = new ScanAhead(options, this.counts);
  }

  async visit(items: WalkItem[]): Promise<void> {
    const { builder } = this.options;
    const folders = items.filter(mustBeOpened);
    let next = 0;
    for (const item of items) {
      let waiting: Promise<void> | undefined;
      if (!('entry' in item)) waiting = builder.push({ step: 'problem', ...item });
      else if (item === folders[next]) waiting = this.#visitFolder(item, this.#scanAhead.open(folders, next++));
      else if (item.entry.type === 'file') waiting = this.#visitFile(item);
      else if (isExcludedMount(item)) waiting = this.#addAsEmpty(item);
      else
        waiting = builder.push({
          step: 'entry',
          path: item.path,
          entry: item.entry.type === 'folder' ? item.previous! : item.entry,
        });
      if (waiting) await waiting;
    }
  }

  /** Visits the root of the file system, whose entries are those of the snapshot itself. */
  async visitTop(top: WalkEntry): Promise<void> {
    const opened = await this.#scanAhead.open([top], 0);
    if ('problem' in opened) throw new DibsError(`Cannot read ${top.path}: ${opened.problem}.`);
    await this.#visitContents(opened);
  }

  /** Waits for what was started ahead of a walk that has failed. */
  stop(): Promise<void> {
    return this.#scanAhead.stop();
  }

  #visitFile(found: WalkEntry): Promise<void> | undefined {
    const watching = found.entry.extras.followed && this.options.beforeReading([found]);
    return watching ? watching.then(() => this.#addFile(found)) : this.#addFile(found);
  }

  #addFile({ path, entry, previous }: WalkEntry): Promise<void> | undefined {
    const { builder, full, fullThrough, admits, checkChunks, isFresh, onRead } = this.options;
    const read = (): Promise<void> | undefined => {
      if (admits && !admits(entry)) return undefined;
      this.counts.toReadBytes += entry.size;
      this.counts.readFiles++;
      onRead?.(path, entry);
      return builder.push({ step: 'read', read: { path, scanned: entry }, previous });
    };
    const isForced = full && !(fullThrough && walkOrderOf({ path }) <= walkOrderOf({ path: fullThrough }));
    if (isForced || previous?.type !== 'file') return read();
    const isSame = entry.hasSameStat(previous);
    const isSameFile = isSame || (entry.inode !== NO_INODE && entry.inode === previous.inode);
    if (isFresh?.(path) ? !isSameFile : !isSame || previous.extras.unsettled) return read();
    const reuse = (): Promise<void> | undefined =>
      builder.push({ step: 'entry', path, entry: withWhereaboutsOf(entry, previous) });
    return checkChunks ? this.#isIntact(previous.content).then((intact) => (intact ? reuse() : read())) : reuse();
  }

  /** Whether every chunk of the content is still in a pack that a new snapshot may rely on. */
  async #isIntact({ depth, refs }: Content): Promise<boolean> {
    for (const ref of decodeRefs(refs)) {
      if (ref.id && !this.options.sink.has(ref.id)) return false;
      const below = depth > 0 ? await refsBelow(ref, this.options.read).catch(unlessLost) : NO_CONTENT.refs;
      if (!below || !(await this.#isIntact({ depth: depth - 1, refs: below }))) return false;
    }
    return true;
  }

  /** Keeps the folder itself in the snapshot, without what is in it. */
  async #addAsEmpty({ path, entry: folder }: WalkEntry): Promise<void> {
    this.counts.excluded++;
    await this.options.builder.push({ step: 'enter', folder });
    await this.options.builder.push({ step: 'leave', path, folder });
  }

  async #visitFolder(folder: WalkEntry, opening: Promise<OpenedFolder>): Promise<void> {
    const { builder } = this.options;
    const { path, entry, previous } = folder;
    const opened = await opening;
    if ('problem' in opened) return builder.push({ step: 'problem', path, reason: opened.problem, previous });
    await builder.push({ step: 'enter', folder: entry });
    await this.#visitContents(opened);
    // The watched folder may never have had more than litter.
    const mustHaveFiles =
      isTop(folder) && !this.options.allowEmpty && (folder.role !== 'watched' || !!previous?.totals.files);
    const noted = opened.hidesRules ? entry.with(entry.content, { hidesRules: true }) : entry;
    await builder.push({ step: 'leave', path, folder: noted, top: mustHaveFiles ? { previous } : undefined });
  }

  async #visitContents({ items, more }: FolderContents): Promise<void> {
    for (let next: WalkItem[] | undefined = items; next; next = await more()) await this.visit(next);
  }
}
