import { asBuffer } from '../../base/bytes.js';
import { TaskGroup } from '../../base/concurrency.js';
import { LIMITS } from '../../base/limits.js';
import { joinRaw, type RawPath } from '../../base/raw-path.js';
import type { Workers } from '../../base/workers.js';
import { NO_CONTENT, type ReadListingChunk, unlessLost } from '../format/content.js';
import { Entry } from '../format/entry.js';
import { ListingCursor } from '../format/listing.js';
import { isPartName } from '../format/part-files.js';
import { Hints } from './hints.js';
import {
  IGNORE_FILE,
  NAMES_AT_ONCE,
  scanFolders,
  scanNames,
  type Scanned,
  type ScannedFolder,
  type SkippedFolderIds,
} from './scan-tasks.js';
import type { SelectionRules } from './selection.js';
import { SortedNames } from './sorted-names.js';

const FOLDERS_AT_ONCE = 32;
const SCANS_AT_ONCE = 4;
const ENTRIES_AHEAD = 4096;
const FOLDERS_QUEUED = 8192;
const NOTHING_CHANGED = new Hints();

export interface ScanAheadOptions {
  workers: Workers;
  read: ReadListingChunk;
  signal: AbortSignal;
  skippedFolderIds: SkippedFolderIds;
  /** An empty source is really empty, and not an unmounted disk. */
  allowEmpty: boolean;
  /**
   * A `.dibsignore` that changed at this time or later is listed even if it is excluded. A comparison with the disk
   * sets this, because a new one that excludes everything, itself included, would otherwise leave no trace.
   */
  showIgnoreFilesSinceMs?: number;
  /** Told of each folder, and each file behind a followed link, before it is read: the moment to start watching it. */
  onWatchable?: (path: RawPath, entry: Entry) => void;
}

/** One thing that the scan found, and what the previous snapshot has under its name. */
export interface WalkEntry {
  path: RawPath;
  entry: Entry;
  previous?: Entry;
  rules: SelectionRules;
  /** Where the watcher saw changes below this entry. Undefined means that anything may have changed. */
  hints?: Hints;
  /** Set only for the top of a source: the watched folder, or a path that was asked for. */
  role?: 'watched' | 'source';
}

/** An entry, or a name that could not be examined and the reason. */
export type WalkItem = WalkEntry | { path: RawPath; reason: string; previous?: Entry };

const isSourceOrLinked = ({ role, entry }: WalkEntry): boolean => role !== undefined || !!entry.extras.followed;

/** A mount point of a file system that is left out. It is not even listed, because that may be forbidden or hang. */
export const isExcludedMount = (found: WalkEntry): boolean =>
  !!found.entry.extras.mount && !isSourceOrLinked(found) && found.rules.excludesMount(found.path);

/**
 * A folder whose previous entry can be reused without a scan: the watcher saw nothing in it, its own metadata is the
 * same, and the last backup read all of it.
 */
const isUnchangedFolder = ({ entry, previous, hints }: WalkEntry): boolean =>
  hints?.children.size === 0 && !!previous && entry.hasSameStat(previous) && !previous.extras.problems;

export const mustBeOpened = (item: WalkItem): item is WalkEntry =>
  'entry' in item && item.entry.type === 'folder' && !isUnchangedFolder(item) && !isExcludedMount(item);

export interface FolderContents {
  items: WalkItem[];
  /** The next items of a very large folder. */
  more: () => Promise<WalkItem[] | undefined>;
}
export type OpenedFolder = FolderContents | { problem: string } | 'left out';

/**
 * Lists folders in worker threads before the walk gets to them, and pairs their entries with the previous snapshot's.
 * The walk takes one folder at a time, depth first, and would otherwise wait for a thread at each. Subfolders are
 * queued as they are found and scanned in the order of the walk, until a bounded number of entries is waiting in
 * memory.
 */
export class ScanAhead {
  /** Folders that the walk will come to, the next one last. */
  readonly #queue: { folder: WalkEntry; order: string }[] = [];
  /** The result for each folder whose scan was started. It is undefined if the batch ended before that folder. */
  readonly #opened = new Map<WalkEntry, Promise<OpenedFolder | undefined>>();
  /** The folders that are scanned and that the walk has not taken yet, with how many entries each holds in memory. */
  readonly #buffered = new Map<WalkEntry, { order: string; entries: number }>();
  readonly #started = new WeakSet<WalkEntry>();
  readonly #tasks = new TaskGroup(() => undefined);
  #runningScans = 0;
  #taken = 0;
  #stopped = false;

  constructor(
    private readonly options: ScanAheadOptions,
    private readonly counts: { scanned: number; excluded: number },
  ) {}

  /**
   * Returns the contents of `folders[at]`. If its scan has not started, it starts now, in one batch with the sibling
   * folders that follow it. Each folder may be opened only once.
   */
  async open(folders: WalkEntry[], at: number): Promise<OpenedFolder> {
    const folder = folders[at]!;
    for (;;) {
      this.options.signal.throwIfAborted();
      if (!this.#started.has(folder))
        this.#scan(folders.slice(at, at + FOLDERS_AT_ONCE).filter((each) => !this.#started.has(each)));
      const opened = await this.#opened.get(folder);
      // The batch ended before this folder, so it needs another scan.
      if (!opened) continue;
      this.#opened.delete(folder);
      this.#buffered.delete(folder);
      this.#taken++;
      // Only now and then, because `#mayScanAhead` goes through every buffered folder.
      if (this.#taken % 16 === 0) this.#scanAhead();
      return opened;
    }
  }

  stop(): Promise<void> {
    this.#stopped = true;
    return this.#tasks.settled();
  }

  #scanAhead(): void {
    while (!this.#stopped && this.#runningScans < SCANS_AT_ONCE && this.#queue.length > 0 && this.#mayScanAhead()) {
      const folders = new Set(
        this.#queue
          .splice(-FOLDERS_AT_ONCE)
          .map(({ folder }) => folder)
          .reverse(),
      );
      this.#scan([...folders].filter((each) => !this.#started.has(each)));
    }
  }

  /**
   * Whether memory allows another scan. The main limit counts only the entries that the walk will use before the next
   * queued folder. If those that it needs later counted too, they could block the very scan that it is about to wait
   * for. A looser limit bounds the total.
   */
  #mayScanAhead(): boolean {
    let before = 0;
    let all = 0;
    for (const { order, entries } of this.#buffered.values()) {
      all += entries;
      if (order < this.#queue.at(-1)!.order) before += entries;
    }
    return before < ENTRIES_AHEAD && all < 4 * ENTRIES_AHEAD;
  }

  /** Starts one worker task for a batch of folders. Those that the task does not get to go back into the queue. */
  #scan(folders: WalkEntry[]): void {
    if (folders.length === 0) return;
    const { workers, skippedFolderIds, onWatchable } = this.options;
    for (const { path, entry } of folders) onWatchable?.(path, entry);
    const query = {
      folders: folders.map(({ path }) => path),
      follow: folders[0]!.role === 'watched',
      skippedFolderIds,
    };
    this.#runningScans++;
    const opening = workers.run(scanFolders, query).then(async (scans) => {
      const all: OpenedFolder[] = [];
      for (const [at, scan] of scans.entries()) all.push(await this.#openScanned(folders[at]!, scan));
      const unscanned = folders.slice(all.length);
      for (const folder of unscanned) this.#started.delete(folder);
      this.#enqueue([...all.flatMap(itemsOf), ...unscanned]);
      for (const [at, opened] of all.entries())
        this.#buffered.set(folders[at]!, { order: walkOrderOf(folders[at]!), entries: 1 + itemsOf(opened).length });
      this.#runningScans--;
      this.#scanAhead();
      return all;
    });
    for (const [at, folder] of folders.entries()) {
      const opened = opening.then((all) => all[at]);
      this.#started.add(folder);
      this.#opened.set(folder, opened);
      this.#tasks.add(opened);
    }
  }

  #enqueue(items: WalkItem[]): void {
    for (const folder of items.filter(mustBeOpened)) this.#queue.push({ folder, order: walkOrderOf(folder) });
    // Scans finish out of order, so the queue is sorted again. A folder that was scanned too early would take up the
    // memory that is meant for those needed next.
    this.#queue.sort((a, b) => (a.order < b.order ? 1 : -1));
    // Folders that `open` scanned directly stay in the queue and would pile up. Dropping the far end is safe, because
    // `open` scans any folder that was not scanned ahead.
    if (this.#queue.length > 2 * FOLDERS_QUEUED) this.#queue.splice(0, this.#queue.length - FOLDERS_QUEUED);
  }

  /**
   * Says why a folder looks like the mount point of an absent disk, if it does. Backing it up as it is would record all
   * its files as deleted, so the walk reports it and keeps the previous version.
   */
  #whyLooksUnmounted({ entry, previous, role }: WalkEntry, isEmpty: boolean): string | undefined {
    if (this.options.allowEmpty || previous?.type !== 'folder' || previous.content.refs.length === 0) return undefined;
    // A link that used to lead to a mount point, and now leads to other files, was pointed there on purpose.
    const throughLink = entry.extras.followed || previous.extras.followed;
    if (previous.extras.mount && !entry.extras.mount && (isEmpty || !throughLink))
      return 'its disk is no longer mounted';
    // The user may have emptied the watched folder. That is suspect only if it is no longer the same folder.
    const isSource = role === 'watched' ? entry.inode !== previous.inode : role === 'source';
    return isEmpty && (isSource || entry.extras.followed) ? 'it is empty, so its disk may not be mounted' : undefined;
  }

  /** Turns the scan of a folder into items for the walk, under the rules of its own `.dibsignore`. */
  async #openScanned(found: WalkEntry, scan: ScannedFolder): Promise<OpenedFolder> {
    const { workers, skippedFolderIds, signal, read } = this.options;
    const { path, entry, previous, role } = found;
    if ('failure' in scan) return { problem: scan.failure };
    const sign = this.#whyLooksUnmounted(found, scan.isEmpty);
    if (sign) return { problem: `${sign} (if it is meant to be, back up with --allow-empty)` };
    if (scan.isCache && found.rules.selection.excludeCaches && !isSourceOrLinked(found)) return 'left out';
    if ((scan.ignoreFile?.length ?? 0) > LIMITS.patternFileBytes)
      return { problem: `its ${IGNORE_FILE} is longer than ${LIMITS.patternFileBytes} bytes` };

    const outer = entry.extras.followed ? found.rules.behindLink(path) : found.rules;
    const folder = { ...found, rules: scan.ignoreFile ? outer.withIgnoreFile(path, scan.ignoreFile) : outer };
    const before = new ListingCursor(previous?.type === 'folder' ? previous.content : NO_CONTENT, read);
    const rest = new SortedNames(scan.moreNames);
    const more = async (): Promise<WalkItem[] | undefined> => {
      const names = rest.take(NAMES_AT_ONCE);
      if (names.length === 0) return undefined;
      signal.throwIfAborted();
      const query = { folder: path, names, follow: role === 'watched', skippedFolderIds };
      return this.#pairWithPrevious(folder, await workers.run(scanNames, query), before);
    };
    return { items: await this.#pairWithPrevious(folder, scan, before), more };
  }

  /** Drops the excluded names, and gives each of the rest its entry in the previous snapshot and its hints. */
  async #pairWithPrevious(
    { path: folder, rules, hints }: WalkEntry,
    scan: Scanned,
    before: ListingCursor,
  ): Promise<WalkItem[]> {
    const found: (Entry | Scanned['failures'][number])[] = Entry.split(asBuffer(scan.entries));
    if (scan.failures.length > 0) {
      found.push(...scan.failures);
      found.sort((a, b) => (a.name < b.name ? -1 : 1));
    }
    this.counts.scanned += found.length;
    const { showIgnoreFilesSinceMs = Infinity } = this.options;
    const items: WalkItem[] = [];
    // A changed `.dibsignore` may bring in files that did not change themselves, so all below it is scanned in full.
    const trusted = hints && !hints.children.has(IGNORE_FILE) ? hints : undefined;
    for (const each of found) {
      const path = joinRaw(folder, each.name);
      const entry = each instanceof Entry ? each : undefined;
      const isShownAnyway =
        each.name === IGNORE_FILE && entry && Number(entry.ctimeNs / 1_000_000n) >= showIgnoreFilesSinceMs;
      if (isPartName(each.name) || (rules.excludes(path, entry) && !isShownAnyway)) {
        this.counts.excluded++;
        continue;
      }
      const sought = before.seek(each.name);
      const previous = sought instanceof Promise ? await sought.catch(unlessLost) : sought;
      const below = trusted && (trusted.children.get(each.name) ?? NOTHING_CHANGED);
      if (entry) items.push({ path, entry, previous, rules, hints: below?.everything ? undefined : below });
      else items.push({ path, reason: (each as { reason: string }).reason, previous });
    }
    return items;
  }
}

const itemsOf = (opened: OpenedFolder): WalkItem[] => (opened !== 'left out' && 'items' in opened ? opened.items : []);
/** A key that sorts folders depth first, as the walk visits them: `a/b` comes before `a.b`. */
const walkOrderOf = ({ path }: WalkEntry): string => path.replaceAll('/', '\0');
