import { asBuffer } from '../../base/bytes.js';
import { TaskGroup } from '../../base/concurrency.js';
import { LIMITS } from '../../base/limits.js';
import { joinRaw, type RawPath } from '../../base/raw-path.js';
import type { Workers } from '../../base/workers.js';
import { NO_CONTENT, type ReadListingChunk, unlessLost } from '../format/content.js';
import { Entry } from '../format/entry.js';
import { ListingCursor } from '../format/listing.js';
import { isPartName } from '../format/part-files.js';
import { faultOfTop, type Leniency, signOfEmptyMountPoint } from './absent-disks.js';
import type { OwnFolders } from './entry-on-disk.js';
import { Hints } from './hints.js';
import { decodePatterns, patternsIn } from './pattern-lists.js';
import type { ScanNotes } from './scan-notes.js';
import {
  CACHE_TAG,
  IGNORE_FILE,
  isWithoutFiles,
  NAMES_AT_ONCE,
  scanFolders,
  scanNames,
  type Scanned,
  type ScannedFolder,
} from './scan-tasks.js';
import type { SelectionRules } from './selection.js';
import { SortedNames } from './sorted-names.js';

const FOLDERS_AT_ONCE = 32;
const SCANS_AT_ONCE = 4;
const ENTRIES_AHEAD = 4096;
const FOLDERS_QUEUED = 8192;
const NOTHING_CHANGED = new Hints();

export interface ScanAheadOptions extends Leniency {
  workers: Workers;
  read: ReadListingChunk;
  signal: AbortSignal;
  own: OwnFolders;
  notes: ScanNotes;
  /**
   * A `.dibsignore` that changed at this time or later is listed even if it is excluded. A comparison with the disk
   * sets this, because a new one that excludes everything, itself included, would otherwise leave no trace.
   */
  showIgnoreFilesSinceMs?: number;
  /** Leave out all that the hints do not lead to. The result is then a tree to lay over another. */
  onlyHinted?: boolean;
  /** Told of each folder, and each file behind a followed link, before it is read: the moment to start watching it. */
  beforeReading(found: WalkEntry[]): Promise<void> | undefined;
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

/** Whether the user asked for this very path. */
export const isTop = ({ role, entry, rules, path }: WalkEntry): boolean =>
  role !== undefined || !!entry.extras.followed || rules.isNamed(path);

/** A mount point of a file system that is left out. It is not even listed, because that may be forbidden or hang. */
export const isExcludedMount = (found: WalkEntry): boolean =>
  !!found.entry.extras.mount && !isTop(found) && found.rules.excludesMount(found.path);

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
  /** Its `.dibsignore` is not among the items. */
  hidesRules: boolean;
}
export type OpenedFolder = FolderContents | { problem: string };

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
    const { workers, own } = this.options;
    const query = { folders: folders.map(({ path }) => path), follows: followsIn(folders[0]!), own };
    this.#runningScans++;
    const scanning = Promise.resolve(this.options.beforeReading(folders)).then(() => workers.run(scanFolders, query));
    const opening = scanning.then(async (scans) => {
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

  /** Turns the scan of a folder into items for the walk, under the rules of its own `.dibsignore`. */
  async #openScanned(found: WalkEntry, scan: ScannedFolder): Promise<OpenedFolder> {
    const { workers, own, signal, read, notes } = this.options;
    const { path, entry, previous } = found;
    if ('failure' in scan) return { problem: scan.failure };
    const sign = await signOfEmptyMountPoint(found, this.options, async (anyDepth) => {
      if (scan.failures.length > 0 || Entry.split(asBuffer(scan.entries)).some(({ type }) => type !== 'folder'))
        return false;
      return (anyDepth || scan.entries.length === 0) && workers.run(isWithoutFiles, path);
    });
    if (sign) return { problem: sign };
    const isCache = scan.isCache && found.rules.selection.excludeCaches && !isTop(found);
    if (!isCache && (scan.ignoreFile?.length ?? 0) > LIMITS.patternFileBytes)
      return { problem: `its ${IGNORE_FILE} is longer than ${LIMITS.patternFileBytes} bytes` };

    let { rules } = found;
    if (entry.extras.followed) rules = rules.behindLink(path, entry.extras.origin?.toString('latin1'));
    if (isCache) rules = rules.leavingAllOut();
    else if (scan.ignoreFile) {
      const patterns = patternsIn(decodePatterns(scan.ignoreFile));
      notes.notePatterns(patterns, joinRaw(path, IGNORE_FILE));
      rules = rules.withIgnoreFile(path, patterns);
    }
    const folder = { ...found, rules, isCache };
    const before = new ListingCursor(previous?.type === 'folder' ? previous.content : NO_CONTENT, read);
    const rest = new SortedNames(scan.moreNames);
    const more = async (): Promise<WalkItem[] | undefined> => {
      const names = rest.take(NAMES_AT_ONCE);
      if (names.length === 0) return undefined;
      signal.throwIfAborted();
      const query = { folder: path, names, follows: followsIn(found), own };
      return this.#pairWithPrevious(folder, await workers.run(scanNames, query), before);
    };
    const items = await this.#pairWithPrevious(folder, scan, before);
    const hidesRules = !!scan.ignoreFile && !items.some((item) => item.path === joinRaw(path, IGNORE_FILE));
    return { items, more, hidesRules };
  }

  /** Drops the excluded names, and gives each of the rest its entry in the previous snapshot and its hints. */
  async #pairWithPrevious(
    { path: folder, rules: folderRules, hints, isCache }: WalkEntry & { isCache: boolean },
    scan: Scanned,
    before: ListingCursor,
  ): Promise<WalkItem[]> {
    const found: (Entry | Scanned['failures'][number])[] = Entry.split(asBuffer(scan.entries));
    if (scan.failures.length > 0) {
      found.push(...scan.failures);
      found.sort((a, b) => (a.name < b.name ? -1 : 1));
    }
    this.counts.scanned += found.length;
    const { showIgnoreFilesSinceMs = Infinity, notes } = this.options;
    const items: WalkItem[] = [];
    // A changed `.dibsignore` may bring in files that did not change themselves, so all below it is scanned in full.
    const trusted = hints && !hints.children.has(IGNORE_FILE) ? hints : undefined;
    for (const each of found) {
      if (this.options.onlyHinted && trusted && !trusted.children.has(each.name)) continue;
      const path = joinRaw(folder, each.name);
      const entry = each instanceof Entry ? each : undefined;
      // A restored cache that has its tag is still known to be one.
      const isTakenAnyway =
        (isCache && each.name === CACHE_TAG) ||
        (each.name === IGNORE_FILE && entry && Number(entry.ctimeNs / 1_000_000n) >= showIgnoreFilesSinceMs);
      const exclusion = isTakenAnyway ? undefined : folderRules.exclusionOf(path, entry);
      const rules = exclusion ? folderRules.despiteExclusion(path) : folderRules;
      if (!rules || isPartName(each.name)) {
        this.counts.excluded++;
        const stored =
          exclusion?.by === 'size' ? await Promise.resolve(before.seek(each.name)).catch(unlessLost) : undefined;
        if (exclusion) notes.noteExcluded(path, entry, exclusion, folderRules.top, stored);
        continue;
      }
      const sought = before.seek(each.name);
      const previous = sought instanceof Promise ? await sought.catch(unlessLost) : sought;
      const below = trusted && (trusted.children.get(each.name) ?? NOTHING_CHANGED);
      if (entry?.type === 'link' && previous?.totals.bytes) notes.noteNewLink(path, entry, rules.top);
      const fault = entry?.extras.followed && faultOfTop({ entry, previous }, this.options);
      if (entry && !fault) items.push({ path, entry, previous, rules, hints: below?.everything ? undefined : below });
      else items.push({ path, reason: fault || (each as { reason: string }).reason, previous });
    }
    return items;
  }
}

const itemsOf = (opened: OpenedFolder): WalkItem[] => ('items' in opened ? opened.items : []);
const followsIn = ({ role }: WalkEntry): 'links' | undefined => (role === 'watched' ? 'links' : undefined);
/** A key that sorts folders depth first, as the walk visits them: `a/b` comes before `a.b`. */
export const walkOrderOf = ({ path }: Pick<WalkEntry, 'path'>): string => path.replaceAll('/', '\0');
