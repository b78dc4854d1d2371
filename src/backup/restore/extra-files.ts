import { asBuffer } from '../../base/bytes.js';
import { inBatches, sum } from '../../base/collections.js';
import { codeOf, reasonOf } from '../../base/errors.js';
import { joinRaw, type RawPath, sameNameKey, textOf } from '../../base/raw-path.js';
import { IS_WINDOWS } from '../../base/system.js';
import type { Workers } from '../../base/workers.js';
import { NO_OWNER } from '../../platform/accounts.js';
import { type Files, filesOf } from '../../platform/file-calls.js';
import { mountPoints } from '../../platform/mount-table.js';
import { shortNameOf } from '../../platform/windows/link-files.js';
import type { PathPattern } from '../browse/path-patterns.js';
import type { Top } from '../browse/tops.js';
import type { Content, ReadListingChunk } from '../format/content.js';
import { Entry } from '../format/entry.js';
import { entriesOf } from '../format/listing.js';
import { isPartName } from '../format/part-files.js';
import { type Snapshot, WATCHED } from '../format/snapshot.js';
import type { OwnFolders } from '../scan/entry-on-disk.js';
import { decodePatterns, patternsIn } from '../scan/pattern-lists.js';
import { CACHE_TAG, IGNORE_FILE, NAMES_AT_ONCE, scanFolders, scanNames } from '../scan/scan-tasks.js';
import { inHome, SelectionRules } from '../scan/selection.js';
import { SortedNames } from '../scan/sorted-names.js';
import type { Layout } from './layout.js';
import type { Doubt, RestoreReport } from './restore-report.js';

// Finds what lies in the restored folders and is not in the snapshot. What the backup left out is not looked at: the
// snapshot says nothing about it, so it is never deleted.

export interface ExtraOptions {
  workers: Workers;
  read: ReadListingChunk;
  signal: AbortSignal;
  tops: Top[];
  ownFolders: OwnFolders;
  patterns: PathPattern[];
  /** Present if the extra files are to go. */
  deletion?: Deletion;
}

export interface Deletion {
  dryRun: boolean;
  /** Asked of each extra file and folder, before a folder is entered. */
  allows(path: RawPath, entry: Entry): boolean;
  /** Reads a `.dibsignore` of the snapshot that may differ from the one at `onDisk`. */
  readStored(entry: Entry, onDisk: RawPath): Promise<Uint8Array | undefined>;
}

/** The ways in which the snapshot's patterns can be read today: by which `.dibsignore` files, and in which home folder. */
const READINGS = [
  { byStoredFiles: false, inFormerHome: false },
  { byStoredFiles: true, inFormerHome: false },
  { byStoredFiles: false, inFormerHome: true },
  { byStoredFiles: true, inFormerHome: true },
];

/** One folder in both its forms. */
interface Pair {
  /** As the backup's patterns saw it. */
  source: RawPath;
  onDisk: RawPath;
  /** One for each of READINGS. What any of them leaves out stays. */
  rules: SelectionRules[];
  isTop: boolean;
  /**
   * The snapshot has this folder, and was made with a size limit. It does not record which names were over the limit, and
   * a file's size today says nothing of its size then.
   */
  mayLackLargeFiles?: boolean;
}

interface DiskFolder {
  entries: Entry[];
  rules: SelectionRules[];
}

/** What a file system that ignores case, accents' encodings and final dots may take for the same name. */
const folded = (name: RawPath): string =>
  textOf(name)
    .normalize()
    .toLowerCase()
    .replace(/[. ]+$/, '');

/** Another node's state folder, or its folder at a folder holder. What is new in there is somebody's backup. */
function belongsToNode(folder: RawPath, entries: Entry[]): boolean {
  const has = (name: string): boolean => entries.some((entry) => entry.name === name);
  return (/\/[0-9a-f]{40}$/.test(folder) && has('holder.json')) || (has('key.asc') && has('node.json'));
}

class ExtraFinder {
  readonly #files: Files;
  readonly #tops: Map<RawPath, Top>;
  readonly #mounts = mountPoints();

  constructor(
    private readonly snapshot: Snapshot,
    private readonly layout: Layout,
    private readonly report: RestoreReport,
    private readonly options: ExtraOptions,
  ) {
    this.#files = filesOf(options.workers);
    this.#tops = new Map(options.tops.map((top) => [top.path, top]));
  }

  /**
   * @param outerDoubt Why nothing may be deleted in this folder, at any depth.
   * @param outer The folder above, if that lies in a source.
   */
  async visit(
    path: RawPath,
    entry: Entry | undefined,
    isChosen: boolean,
    outerDoubt: Doubt | undefined,
    outer?: Pair,
  ): Promise<void> {
    const { patterns, signal } = this.options;
    signal.throwIfAborted();
    const stored = await this.#entriesOf(entry?.content ?? this.snapshot.root);
    const pair = await this.#pairOf(path, entry, outer);
    const folder = pair && (await this.#read(pair, stored));
    if (pair && !folder) return;
    // The snapshot's patterns were read in another way there, and its names may be written in another here.
    const isOfOtherSystem = !!entry && (entry.uid === NO_OWNER) !== IS_WINDOWS;
    const doubt =
      outerDoubt ??
      (isOfOtherSystem ? 'unrecorded' : undefined) ??
      (pair && entry && (await this.#isNewMount(entry, pair)) ? 'mount' : undefined);
    // What could not be read for the snapshot is missing from it, or is an older version. Which names those were is not recorded.
    const isComplete = (entry?.totals ?? this.snapshot).problems <= sum(stored, ({ totals }) => totals.problems);
    if (pair && folder && isChosen)
      await this.#compare(
        { ...pair, rules: folder.rules },
        folder.entries,
        stored,
        doubt ?? (isComplete ? undefined : 'unrecorded'),
      );
    const onDisk = new Map(folder?.entries.map((each) => [each.name, each]));
    for (const child of stored.filter(({ type }) => type === 'folder')) {
      const below = joinRaw(path, child.name);
      const isWanted = isChosen || patterns.some((pattern) => pattern.matches(below, child.name));
      if (!isWanted && !patterns.some((pattern) => pattern.mayMatchBelow(below))) continue;
      const there = onDisk.get(child.name);
      const isInner = !!folder && !this.#tops.has(below);
      const isOtherDisk = !!there?.extras.mount && !child.extras.mount;
      if (isInner && (there?.type !== 'folder' || isOtherDisk)) continue;
      // What is mounted there now need not be what was backed up, so it is tidied only if it was chosen by itself.
      const crossesMount = isInner && isChosen && this.#mounts.has(joinRaw(pair.onDisk, child.name));
      // A folder that was kept has a problem of its own, except in the snapshots of release 0.1.0, which have no `home`.
      const mayBeKept = !isComplete && (child.totals.problems > 0 || !this.snapshot.home);
      const ownDoubt = crossesMount ? 'mount' : mayBeKept || child.extras.hidesRules ? 'unrecorded' : undefined;
      await this.visit(below, child, isWanted, doubt ?? ownDoubt, pair && folder && { ...pair, rules: folder.rules });
    }
  }

  /** Whether something has been mounted over a folder since the snapshot. The target that the user named may be anything. */
  async #isNewMount({ extras, inode }: Entry, { onDisk }: Pair): Promise<boolean> {
    if (!this.#mounts.has(onDisk) || onDisk === this.layout.top) return false;
    // Of a followed link, `mount` says only that it led to another file system.
    const wasMount = extras.followed ? !!extras.origin && !!extras.disk?.equals(extras.origin) : !!extras.mount;
    return !wasMount && (await this.#files.lstat(onDisk))?.ino !== inode;
  }

  async #entriesOf(content: Content): Promise<Entry[]> {
    const entries: Entry[] = [];
    for await (const some of entriesOf(content, this.options.read)) entries.push(...some);
    return entries;
  }

  /** Undefined for a folder that only lies above a source. */
  async #pairOf(path: RawPath, entry: Entry | undefined, outer: Pair | undefined): Promise<Pair | undefined> {
    const { selection } = this.snapshot;
    const top = this.#tops.get(path);
    if (!selection || !(top ?? outer)) return undefined;
    const source = outer ? joinRaw(outer.source, entry!.name) : this.snapshot.job === WATCHED ? top!.asked : `/${path}`;
    const former = inHome(selection, this.snapshot.home?.toString());
    let rules =
      outer?.rules ??
      READINGS.map(({ inFormerHome }) => SelectionRules.forSource(inFormerHome ? former : selection, source));
    if (outer) {
      const real = top?.origin ?? (top && (await this.#files.resolve(top.asked)));
      const isLeftOutDisk = (each: SelectionRules): boolean =>
        !top && !!entry!.extras.mount && each.excludesMount(source);
      const formerReal = entry!.extras.origin?.toString('latin1') ?? real;
      rules = rules.map((each, at) => {
        if (each.exclusionOf(source, entry) ?? isLeftOutDisk(each))
          return each.despiteExclusion(source) ?? each.leavingAllOut();
        return top ? each.behindLink(source, READINGS[at]!.inFormerHome ? formerReal : real) : each;
      });
    }
    const isTop = !!top || rules[0]!.isNamed(source);
    const mayLackLargeFiles = (selection.maxFileBytes ?? Infinity) < Infinity;
    return { source, onDisk: this.layout.mirrorOf(path) ?? '', rules, isTop, mayLackLargeFiles };
  }

  /** Undefined if the folder is not there to be read. One that is no mirror of the snapshot counts as empty. */
  async #read({ source, onDisk, rules, isTop }: Pair, stored: Entry[]): Promise<DiskFolder | undefined> {
    const { workers, ownFolders: own, deletion } = this.options;
    // A link must not be followed out of the target, not even by way of a folder above.
    if (onDisk !== '' && isTop && (await this.#files.realPath(onDisk).catch(() => undefined)) !== onDisk)
      return undefined;
    const [scan] = onDisk === '' ? [] : await workers.run(scanFolders, { folders: [onDisk], follows: undefined, own });
    if (scan && 'failure' in scan) return undefined;
    const entries = scan ? Entry.split(asBuffer(scan.entries)) : [];
    for (const names of inBatches(new SortedNames(scan?.moreNames ?? []).take(Infinity), NAMES_AT_ONCE))
      entries.push(
        ...Entry.split(
          asBuffer((await workers.run(scanNames, { folder: onDisk, names, follows: undefined, own })).entries),
        ),
      );
    if (belongsToNode(onDisk, entries)) return undefined;
    const isCache = scan?.isCache || stored.some(({ name }) => name === CACHE_TAG);
    if (isCache && !isTop && rules[0]!.selection.excludeCaches)
      return { entries, rules: rules.map((each) => each.leavingAllOut()) };
    const storedFile = stored.find(({ name, type }) => name === IGNORE_FILE && type === 'file');
    const inSnapshot = storedFile && (await deletion?.readStored(storedFile, joinRaw(onDisk, IGNORE_FILE)));
    return {
      entries,
      rules: rules.map((each, at) => {
        const file = (READINGS[at]!.byStoredFiles && inSnapshot) || scan?.ignoreFile;
        return file ? each.withIgnoreFile(source, patternsIn(decodePatterns(file))) : each;
      }),
    };
  }

  /** Returns whether nothing of what is on disk is left. */
  async #compare(pair: Pair, onDisk: Entry[], stored: Entry[], folderDoubt?: Doubt): Promise<boolean> {
    const storedNames = new Set(stored.map(({ name }) => sameNameKey(name)));
    const namesOnDisk = new Set(onDisk.map(({ name }) => name));
    const otherSpellings = new Set(stored.flatMap(({ name }) => (namesOnDisk.has(name) ? [] : folded(name))));
    const doubtAbout = (path: RawPath, entry: Entry): Doubt | undefined => {
      if (otherSpellings.has(folded(entry.name))) return 'unrecorded';
      if (entry.type === 'file' && pair.mayLackLargeFiles) return 'size';
      return this.options.deletion?.allows(path, entry) ? undefined : 'changed';
    };
    let isEmptied = true;
    for (const entry of onDisk) {
      const [source, path] = [joinRaw(pair.source, entry.name), joinRaw(pair.onDisk, entry.name)];
      const isExtra =
        !storedNames.has(sameNameKey(entry.name)) &&
        !isPartName(entry.name) &&
        // Seen by way of its real path, the watched folder has its link files as plain files.
        !(IS_WINDOWS && shortNameOf(entry.name) !== entry.name) &&
        !entry.extras.mount &&
        !this.#mounts.has(path) &&
        !this.layout.isSpokenFor(path, entry) &&
        !pair.rules.some((each) => each.exclusionOf(source, entry));
      const doubt = isExtra ? (folderDoubt ?? doubtAbout(path, entry)) : undefined;
      if (doubt) this.report.spare(path, doubt);
      const isKept = !isExtra || !!doubt;
      if (isKept || !(await this.#delete({ source, onDisk: path, rules: pair.rules, isTop: false }, entry)))
        isEmptied = false;
    }
    return isEmptied;
  }

  async #delete(pair: Pair, { type }: Entry): Promise<boolean> {
    const { onDisk: path } = pair;
    this.options.signal.throwIfAborted();
    if (type === 'folder') {
      const folder = await this.#read(pair, []);
      if (!folder || !(await this.#compare({ ...pair, rules: folder.rules }, folder.entries, []))) return false;
    }
    try {
      if (!this.options.deletion!.dryRun)
        await (type === 'folder' ? this.#files.removeEmptyFolder(path) : this.#files.unlink(path));
    } catch (error) {
      // A folder may hold what no scan shows, such as a socket or dibs's own state.
      if (codeOf(error) !== 'ENOTEMPTY')
        this.report.fail(path, `it is not in the snapshot, and cannot be deleted: ${reasonOf(error)}`);
      return false;
    }
    this.report.deleted.add(path);
    this.report.journals.delete(path);
    return true;
  }
}

/** Lists in the report what the restored folders hold besides, or deletes it. */
export function findExtraFiles(
  snapshot: Snapshot,
  layout: Layout,
  report: RestoreReport,
  options: ExtraOptions,
): Promise<void> {
  const isWhole =
    options.patterns.length === 0 ||
    options.patterns.some((pattern) => pattern.kind === 'tops' && pattern.matches('', ''));
  return new ExtraFinder(snapshot, layout, report, options).visit('', undefined, isWhole, undefined);
}
