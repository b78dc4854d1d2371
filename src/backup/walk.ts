import { asBuffer } from '../base/bytes.js';
import { DibsError, Interrupted } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { joinRaw, type RawPath } from '../base/raw-path.js';
import type { Workers } from '../base/workers.js';
import type { ChunkSink } from './chunk-sink.js';
import { type Content, decodeRefs, NO_CONTENT, type ReadListingChunk, refsBelow } from './content.js';
import { Entry } from './entry.js';
import { Hints } from './hints.js';
import { ListingCursor } from './listing.js';
import { isPartName } from './part-files.js';
import {
  IGNORE_FILE,
  NAMES_AT_ONCE,
  type Scanned,
  type ScannedFolder,
  scanFolders,
  scanNames,
  type Shunned,
} from './scan-tasks.js';
import type { Rules } from './selection.js';
import { SortedNames } from './sorted-names.js';
import type { TreeBuilder } from './tree-builder.js';

const FOLDERS_AT_ONCE = 32;
const NOTHING_CHANGED = new Hints();

export interface WalkOptions {
  workers: Workers;
  builder: TreeBuilder;
  sink: ChunkSink;
  read: ReadListingChunk;
  signal: AbortSignal;
  shunned: Shunned;
  /** Read every file, changed or not. */
  full: boolean;
  /** Some packs are lost: check that an unchanged file's chunks are still there. */
  distrust: boolean;
  /** An empty source is really empty, and not an unmounted disk. */
  allowEmpty: boolean;
  /** An excluded `.dibsignore` that changed at this time or later is taken all the same. */
  revealSinceMs?: number;
  onRead?: (path: RawPath, entry: Entry) => void;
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

type Item = Found | { path: RawPath; reason: string; previous?: Entry };

const isTop = ({ role, entry }: Found): boolean => role !== undefined || !!entry.extras.followed;

/** Another file system, which is not even listed: it may be closed to us, or hang. */
const isBeyondReach = (found: Found): boolean =>
  !!found.entry.extras.mount && !isTop(found) && found.rules.staysOutOf(found.path);

/** Walks the disk beside the previous snapshot, and tells the builder what is new, unchanged or unreadable. */
export class Walk {
  readonly counts = { scanned: 0, excluded: 0, toReadBytes: 0, readFiles: 0 };

  constructor(private readonly options: WalkOptions) {}

  async visit(items: Item[]): Promise<void> {
    const { builder, workers, shunned, signal } = this.options;
    const folders = items.filter(
      (item): item is Found =>
        'entry' in item && item.entry.type === 'folder' && !this.#isQuiet(item) && !isBeyondReach(item),
    );
    let scans: ScannedFolder[] = [];
    let next = 0;
    for (const item of items) {
      let waiting: Promise<void> | undefined;
      if (!('entry' in item)) waiting = builder.push({ step: 'problem', ...item });
      else if (item === folders[next]) {
        signal.throwIfAborted();
        const due = scans.length > 0 ? [] : folders.slice(next, next + FOLDERS_AT_ONCE);
        for (const { path, entry } of due) this.options.onWatchable?.(path, entry);
        const paths = due.map(({ path }) => path);
        if (paths.length > 0)
          scans = await workers.run(scanFolders, { folders: paths, follow: item.role === 'watched', shunned });
        next++;
        waiting = this.#visitFolder(item, scans.shift()!);
      } else if (item.entry.type === 'file') waiting = this.#visitFile(item);
      else if (isBeyondReach(item)) waiting = this.#leaveEmpty(item.entry);
      else waiting = builder.push({ step: 'entry', entry: item.entry.type === 'folder' ? item.previous! : item.entry });
      if (waiting) await waiting;
    }
  }

  /** Visits the root of the file system, whose entries are those of the snapshot itself. */
  async visitTop(top: Found): Promise<void> {
    const [scan] = await this.options.workers.run(scanFolders, {
      folders: [top.path],
      follow: false,
      shunned: this.options.shunned,
    });
    if ('failure' in scan!) throw new DibsError(`Cannot read ${top.path}: ${scan.failure}.`);
    await this.#visitChildren(top, scan!);
  }

  /** A folder in which the watcher saw nothing. */
  #isQuiet({ entry, previous, hints }: Found): boolean {
    return hints?.children.size === 0 && !!previous && entry.hasStampOf(previous) && !previous.extras.problems;
  }

  #visitFile({ path, entry, previous }: Found): Promise<void> | undefined {
    const { builder, full, distrust, onRead } = this.options;
    if (entry.extras.followed) this.options.onWatchable?.(path, entry);
    const read = (): Promise<void> | undefined => {
      this.counts.toReadBytes += entry.size;
      this.counts.readFiles++;
      onRead?.(path, entry);
      return builder.push({ step: 'read', read: { path, scanned: entry }, previous });
    };
    if (full || !previous || !entry.hasStampOf(previous) || previous.extras.unsettled) return read();
    const reuse = (): Promise<void> | undefined => builder.push({ step: 'entry', entry: previous });
    return distrust ? this.#isIntact(previous.content).then((intact) => (intact ? reuse() : read())) : reuse();
  }

  async #isIntact({ depth, refs }: Content): Promise<boolean> {
    for (const ref of decodeRefs(refs)) {
      if (ref.id && !this.options.sink.has(ref.id)) return false;
      const below = depth > 0 ? await refsBelow(ref, this.options.read).catch(unlessLost) : NO_CONTENT.refs;
      if (!below || !(await this.#isIntact({ depth: depth - 1, refs: below }))) return false;
    }
    return true;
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

  async #leaveEmpty(folder: Entry): Promise<void> {
    this.counts.excluded++;
    await this.options.builder.push({ step: 'enter' });
    await this.options.builder.push({ step: 'leave', folder });
  }

  async #visitFolder(folder: Found, scan: ScannedFolder): Promise<void> {
    const { builder } = this.options;
    const { path, entry, previous, rules } = folder;
    const problem = (reason: string): Promise<void> | undefined =>
      builder.push({ step: 'problem', path, reason, previous });
    if ('failure' in scan) return problem(scan.failure);
    const sign = this.#signOfNoDisk(folder, scan.isEmpty);
    if (sign) return problem(`${sign} (if it is meant to be, back up with --allow-empty)`);
    if (scan.isCache && rules.selection.excludeCaches && !isTop(folder)) return this.#leaveEmpty(entry);
    const tooLong = (scan.ignoreFile?.length ?? 0) > LIMITS.patternFileBytes;
    if (tooLong) return problem(`its ${IGNORE_FILE} is longer than ${LIMITS.patternFileBytes} bytes`);
    await builder.push({ step: 'enter' });
    await this.#visitChildren(entry.extras.followed ? { ...folder, rules: rules.behindLink(path) } : folder, scan);
    await builder.push({ step: 'leave', folder: entry });
  }

  async #visitChildren(folder: Found, scan: Exclude<ScannedFolder, { failure: string }>): Promise<void> {
    const { workers, shunned, signal, read } = this.options;
    const { path, previous, role } = folder;
    const rules = scan.ignoreFile ? folder.rules.withIgnoreFile(path, scan.ignoreFile) : folder.rules;
    const before = new ListingCursor(previous?.type === 'folder' ? previous.content : NO_CONTENT, read);
    await this.visit(await this.#pair({ ...folder, rules }, scan, before));
    const rest = new SortedNames(scan.moreNames);
    for (let names; (names = rest.take(NAMES_AT_ONCE)).length > 0;) {
      signal.throwIfAborted();
      const more = await workers.run(scanNames, { folder: path, names, follow: role === 'watched', shunned });
      await this.visit(await this.#pair({ ...folder, rules }, more, before));
    }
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
      const previous = await before.seek(each.name).catch(unlessLost);
      const below = trusted && (trusted.children.get(each.name) ?? NOTHING_CHANGED);
      if (entry) items.push({ path, entry, previous, rules, hints: below?.everything ? undefined : below });
      else items.push({ path, reason: (each as { reason: string }).reason, previous });
    }
    return items;
  }
}

/** Without the previous listing, files are just read again. */
export function unlessLost(error: unknown): undefined {
  if (!(error instanceof DibsError) || error instanceof Interrupted) throw error;
  return undefined;
}
