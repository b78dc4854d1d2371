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
import type { Rules } from './selection.js';
import { SortedNames } from './sorted-names.js';

const FOLDERS_AT_ONCE = 32;
const SCANS_AT_ONCE = 4;
const ENTRIES_AHEAD = 4096;
const FOLDERS_EXPECTED = 8192;
const NOTHING_CHANGED = new Hints();

export interface ScanAheadOptions {
  workers: Workers;
  read: ReadListingChunk;
  signal: AbortSignal;
  skippedFolderIds: SkippedFolderIds;
  /** An empty source is really empty, and not an unmounted disk. */
  allowEmpty: boolean;
  /** An excluded `.dibsignore` that changed at this time or later is taken all the same. */
  revealSinceMs?: number;
  /** Told of each folder, and each file behind a followed link, before it is read: the moment to start watching it. */
  onWatchable?: (path: RawPath, entry: Entry) => void;
}

/** One thing that the scan found, and what the previous snapshot has under its name. */
export interface Found {
  path: RawPath;
  entry: Entry;
  previous?: Entry;
  rules: Rules;
  /** None means that anything may have changed. */
  hints?: Hints;
  role?: 'watched' | 'source';
}

export type Item = Found | { path: RawPath; reason: string; previous?: Entry };

const isTop = ({ role, entry }: Found): boolean => role !== undefined || !!entry.extras.followed;

/** Another file system, which is not even listed: it may be closed to us, or hang. */
export const isBeyondReach = (found: Found): boolean =>
  !!found.entry.extras.mount && !isTop(found) && found.rules.staysOutOf(found.path);

/** A folder in which the watcher saw nothing. */
const isQuiet = ({ entry, previous, hints }: Found): boolean =>
  hints?.children.size === 0 && !!previous && entry.hasStampOf(previous) && !previous.extras.problems;

export const mustBeOpened = (item: Item): item is Found =>
  'entry' in item && item.entry.type === 'folder' && !isQuiet(item) && !isBeyondReach(item);

export interface Contents {
  items: Item[];
  /** The next items of a very large folder. */
  more: () => Promise<Item[] | undefined>;
}
export type Opened = Contents | { problem: string } | 'left out';

/** Scans folders and pairs their entries with the previous snapshot's, a bounded way ahead of the walk. */
export class ScanAhead {
  /** Folders that the walk will come to, the next one last. */
  readonly #ahead: { folder: Found; order: string }[] = [];
  /** Undefined for a folder that a scan stopped short of. */
  readonly #opened = new Map<Found, Promise<Opened | undefined>>();
  /** Those of them whose entries are in memory. */
  readonly #scanned = new Map<Found, { order: string; weight: number }>();
  readonly #begun = new WeakSet<Found>();
  readonly #tasks = new TaskGroup(() => undefined);
  #scans = 0;
  #taken = 0;
  #stopped = false;

  constructor(
    private readonly options: ScanAheadOptions,
    private readonly counts: { scanned: number; excluded: number },
  ) {}

  /** Opens one of some folders that lie side by side. Each is asked for once. */
  async open(folders: Found[], at: number): Promise<Opened> {
    const folder = folders[at]!;
    for (;;) {
      this.options.signal.throwIfAborted();
      if (!this.#begun.has(folder))
        this.#scan(folders.slice(at, at + FOLDERS_AT_ONCE).filter((each) => !this.#begun.has(each)));
      const opened = await this.#opened.get(folder);
      if (!opened) continue;
      this.#opened.delete(folder);
      this.#scanned.delete(folder);
      // Not each time, since looking for room goes through all that is scanned.
      if (++this.#taken % 16 === 0) this.#scanAhead();
      return opened;
    }
  }

  stop(): Promise<void> {
    this.#stopped = true;
    return this.#tasks.settled();
  }

  #scanAhead(): void {
    while (!this.#stopped && this.#scans < SCANS_AT_ONCE && this.#ahead.length > 0 && this.#hasRoom()) {
      const folders = new Set(
        this.#ahead
          .splice(-FOLDERS_AT_ONCE)
          .map(({ folder }) => folder)
          .reverse(),
      );
      this.#scan([...folders].filter((each) => !this.#begun.has(each)));
    }
  }

  /** What was scanned and lies beyond the next folder must not hold that one up. */
  #hasRoom(): boolean {
    let [before, all] = [0, 0];
    for (const { order, weight } of this.#scanned.values()) {
      all += weight;
      if (order < this.#ahead.at(-1)!.order) before += weight;
    }
    return before < ENTRIES_AHEAD && all < 4 * ENTRIES_AHEAD;
  }

  #scan(folders: Found[]): void {
    if (folders.length === 0) return;
    const { workers, skippedFolderIds, onWatchable } = this.options;
    for (const { path, entry } of folders) onWatchable?.(path, entry);
    const query = {
      folders: folders.map(({ path }) => path),
      follow: folders[0]!.role === 'watched',
      skippedFolderIds,
    };
    this.#scans++;
    const opening = workers.run(scanFolders, query).then(async (scans) => {
      const all: Opened[] = [];
      for (const [at, scan] of scans.entries()) all.push(await this.#take(folders[at]!, scan));
      const unscanned = folders.slice(all.length);
      for (const folder of unscanned) this.#begun.delete(folder);
      this.#expect([...all.flatMap(itemsOf), ...unscanned]);
      for (const [at, opened] of all.entries())
        this.#scanned.set(folders[at]!, { order: orderOf(folders[at]!), weight: 1 + itemsOf(opened).length });
      this.#scans--;
      this.#scanAhead();
      return all;
    });
    for (const [at, folder] of folders.entries()) {
      const opened = opening.then((all) => all[at]);
      this.#begun.add(folder);
      this.#opened.set(folder, opened);
      this.#tasks.add(opened);
    }
  }

  #expect(items: Item[]): void {
    for (const folder of items.filter(mustBeOpened)) this.#ahead.push({ folder, order: orderOf(folder) });
    // Scans end out of order. What is scanned too early uses up the room for what is needed next.
    this.#ahead.sort((a, b) => (a.order < b.order ? 1 : -1));
    // Those that the walk has opened by itself meanwhile must not pile up.
    if (this.#ahead.length > 2 * FOLDERS_EXPECTED) this.#ahead.splice(0, this.#ahead.length - FOLDERS_EXPECTED);
  }

  /** Why a folder may be just the place where a disk belongs. */
  #signOfNoDisk({ entry, previous, role }: Found, isEmpty: boolean): string | undefined {
    if (this.options.allowEmpty || previous?.type !== 'folder' || previous.content.refs.length === 0) return undefined;
    // A link that leads to other files than before was pointed there on purpose.
    const throughLink = entry.extras.followed || previous.extras.followed;
    if (previous.extras.mount && !entry.extras.mount && (isEmpty || !throughLink))
      return 'its disk is no longer mounted';
    const isSource = role === 'watched' ? entry.inode !== previous.inode : role === 'source';
    return isEmpty && (isSource || entry.extras.followed) ? 'it is empty, so its disk may not be mounted' : undefined;
  }

  async #take(found: Found, scan: ScannedFolder): Promise<Opened> {
    const { workers, skippedFolderIds, signal, read } = this.options;
    const { path, entry, previous, role } = found;
    if ('failure' in scan) return { problem: scan.failure };
    const sign = this.#signOfNoDisk(found, scan.isEmpty);
    if (sign) return { problem: `${sign} (if it is meant to be, back up with --allow-empty)` };
    if (scan.isCache && found.rules.selection.excludeCaches && !isTop(found)) return 'left out';
    if ((scan.ignoreFile?.length ?? 0) > LIMITS.patternFileBytes)
      return { problem: `its ${IGNORE_FILE} is longer than ${LIMITS.patternFileBytes} bytes` };

    const outer = entry.extras.followed ? found.rules.behindLink(path) : found.rules;
    const folder = { ...found, rules: scan.ignoreFile ? outer.withIgnoreFile(path, scan.ignoreFile) : outer };
    const before = new ListingCursor(previous?.type === 'folder' ? previous.content : NO_CONTENT, read);
    const rest = new SortedNames(scan.moreNames);
    const more = async (): Promise<Item[] | undefined> => {
      const names = rest.take(NAMES_AT_ONCE);
      if (names.length === 0) return undefined;
      signal.throwIfAborted();
      const query = { folder: path, names, follow: role === 'watched', skippedFolderIds };
      return this.#pair(folder, await workers.run(scanNames, query), before);
    };
    return { items: await this.#pair(folder, scan, before), more };
  }

  async #pair({ path: folder, rules, hints }: Found, scan: Scanned, before: ListingCursor): Promise<Item[]> {
    const found: (Entry | Scanned['failures'][number])[] = Entry.split(asBuffer(scan.entries));
    if (scan.failures.length > 0) found.push(...scan.failures);
    if (scan.failures.length > 0) found.sort((a, b) => (a.name < b.name ? -1 : 1));
    this.counts.scanned += found.length;
    const { revealSinceMs = Infinity } = this.options;
    const items: Item[] = [];
    const trusted = hints && !hints.children.has(IGNORE_FILE) ? hints : undefined;
    for (const each of found) {
      const path = joinRaw(folder, each.name);
      const entry = each instanceof Entry ? each : undefined;
      const revealed = each.name === IGNORE_FILE && entry && Number(entry.ctimeNs / 1_000_000n) >= revealSinceMs;
      if (isPartName(each.name) || (rules.excludes(path, entry) && !revealed)) {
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

const itemsOf = (opened: Opened): Item[] => (opened !== 'left out' && 'items' in opened ? opened.items : []);
/** Sorts as the walk goes. */
const orderOf = ({ path }: Found): string => path.replaceAll('/', '\0');
