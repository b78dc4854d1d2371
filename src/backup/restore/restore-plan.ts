import { rm } from 'node:fs/promises';
import { DibsError, Interrupted, isDiskFull, reasonOf } from '../../base/errors.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import { joinRaw, rawOf, type RawPath } from '../../base/raw-path.js';
import { IS_WINDOWS } from '../../base/system.js';
import { type FileStats, isFolder } from '../../platform/file-calls.js';
import { hardLinkKey } from '../browse/choose-entries.js';
import { decodeRefs, leavesOf, type ReadListingChunk, type Ref, wrongSize } from '../format/content.js';
import type { Entry, PackedEntry } from '../format/entry.js';
import { isPartName, partPathOf } from '../format/part-files.js';
import type { ChunkLocation } from '../repository/chunk-index.js';
import { Locator } from '../repository/locator.js';
import { ChunkMissing, type Repository } from '../repository/repository.js';
import { makeScratchFolder } from '../repository/scratch-folder.js';
import { entryOfStats } from '../scan/entry-on-disk.js';
import type { ReplaceMode } from './replace-modes.js';
import type { RestoreReport } from './restore-report.js';
import type { Target, TargetFolder } from './restore-target.js';
import { compareFile, compareMetadata, createPartFile, type Destination, type RestoreAction } from './restore-tasks.js';
import { Spool } from './spool.js';

/** Actions are grouped by the pack that they need. Those that need none run first, and hard links after all packs. */
export type Stage = PackId | 'noPack' | 'hardLinks';

const isPack = (stage: Stage): stage is PackId => stage !== 'noPack' && stage !== 'hardLinks';

/** A file whose chunks come from several packs. It is written under a temporary name as they arrive. */
export interface PartFile {
  finish: RestoreAction;
  chunksLeft: number;
  /** Where its chunks are written. */
  path: RawPath;
}

/** What SQLite and others put after the name of a database, for the file with its latest changes. */
const JOURNAL_ENDINGS = ['-wal', '-journal', '.wal'];

export interface PlanOptions {
  replace: ReplaceMode;
  dryRun: boolean;
  signal: AbortSignal;
  onPlanned?: (path: RawPath, entry: Entry) => void;
  /** When the user was shown what would be overwritten. What has changed since then stays. */
  unchangedSince?: number;
}

/** On Windows, FAT has no ctime. */
export const isUnchangedSince = (
  { ctimeNs, mtimeNs }: Pick<FileStats, 'ctimeNs' | 'mtimeNs'>,
  time = Infinity,
): boolean => Number((ctimeNs > 0n ? ctimeNs : mtimeNs) / 1_000_000n) <= time;

/** Decides what to write, makes the folders, and sorts the rest by pack, so that each pack is fetched once. */
export class RestorePlan {
  readonly actions: Spool<Stage, RestoreAction>;
  /** The part files that still lack chunks, by the path that they will get. */
  readonly partFiles = new Map<RawPath, PartFile>();
  /** Parents first. */
  readonly folders: { path: RawPath; entry: PackedEntry }[] = [];
  totalBytes = 0;
  /** Some folder that is restored whole was there before, and so may hold more than the snapshot has. */
  hasMetExistingFolder = false;
  /** Where files are put together that the target can only take from start to end. */
  #staging: { folder: string; count: number } | undefined;
  /** For each set of hard links, the path that gets the content. The others are linked to it. */
  readonly #firstLinks = new Map<string, RawPath>();
  /** The files with several links that stay as they are, by device and inode, each with the first path that has it. */
  readonly #staying = new Map<string, RawPath>();
  readonly #locator: Locator;

  constructor(
    private readonly repository: Repository,
    private readonly read: ReadListingChunk,
    private readonly target: Target,
    private readonly report: RestoreReport,
    private readonly options: PlanOptions,
  ) {
    this.actions = new Spool(repository.scratch);
    this.#locator = new Locator(repository, options.signal);
  }

  /** The packs that it still needs, in the order of their first use. */
  get packs(): PackId[] {
    return [...this.actions.keys()].filter(isPack);
  }

  get firstPack(): PackId | undefined {
    for (const stage of this.actions.keys()) if (isPack(stage)) return stage;
    return undefined;
  }

  async close(): Promise<void> {
    await this.actions.close();
    if (this.#staging) await rm(this.#staging.folder, { recursive: true, force: true });
  }

  /**
   * Returns false if what is below a folder cannot be restored.
   * @param isOnlyParent A folder that exists is left as it is.
   */
  async add(relative: RawPath, entry: Entry, isOnlyParent: boolean): Promise<boolean> {
    try {
      if (isPartName(relative.slice(relative.lastIndexOf('/') + 1)))
        throw new DibsError('dibs keeps that name for files that it is writing');
      if (entry.type === 'folder') await this.#addFolder(relative, entry, isOnlyParent || !!entry.extras.implied);
      else await this.#addOther(relative, entry);
      return true;
    } catch (error) {
      if (isDiskFull(error) || error instanceof Interrupted) throw error;
      this.report.fail(joinRaw(this.target.top, relative), reasonOf(error));
      return false;
    }
  }

  async #addFolder(relative: RawPath, entry: Entry, isOnlyParent: boolean): Promise<void> {
    const folder = await this.target.folder(relative, !isOnlyParent);
    this.hasMetExistingFolder ||= !folder.isNew && !isOnlyParent;
    // The target itself gets the metadata of the folder whose path was stripped, but only if this restore created it.
    // An implied folder, which merely lies above a source, never changes one that exists.
    const skipped = relative === '' ? entry.extras.implied || !folder.isNew : isOnlyParent && !folder.isNew;
    if (skipped) return;
    // Every folder along a stripped prefix maps to the target. The deepest comes last, and wins.
    if (relative === '' && this.folders.at(-1)?.path === folder.path) this.folders.pop();
    await this.target.makeWritable(folder);
    this.folders.push({ path: folder.path, entry: entry.pack() });
  }

  async #addOther(relative: RawPath, entry: Entry): Promise<void> {
    const { replace: mode, dryRun, onPlanned } = this.options;
    const cut = relative.lastIndexOf('/');
    const folder = await this.target.folder(relative.slice(0, Math.max(0, cut)));
    const name = relative.slice(cut + 1);
    const path = joinRaw(folder.path, name);
    const existing = folder.isNew ? undefined : await this.target.statIn(folder, name);
    const key = hardLinkKey(entry);
    const first = key === undefined ? undefined : this.#firstLinks.get(key);
    const noteFirst = (): void => {
      if (key !== undefined && first === undefined) this.#firstLinks.set(key, path);
    };

    if (existing) {
      if (isFolder(existing)) throw new DibsError('a folder has its name; move that away');
      const newer = entry.mtimeNs > existing.mtimeNs;
      const replaces =
        mode === 'always' || (mode === 'ifnewer' && newer) || (mode === 'ifolder' && entry.mtimeNs < existing.mtimeNs);
      // Setting metadata on a file with other links would change those too, and they may lie outside the target. So
      // such a file is replaced even if its content is right, unless there is nothing to set.
      const changeable = existing.nlink === 1n && first === undefined;
      const isSame = await this.#isSame(path, existing, entry);
      if (isSame && (!replaces || changeable || (await this.#staysLinked(path, existing, entry, first)))) {
        this.report.alreadyThere++;
        await this.#noteJournals(folder, name);
        noteFirst();
        if (replaces && changeable && !dryRun)
          await this.actions.add('noPack', { kind: 'metadata', path, entry: entry.pack(), replace: true });
        return;
      }
      if (!replaces || !isUnchangedSince(existing, this.options.unchangedSince)) return this.report.keep(path);
      if (!isSame) this.report.replaced.add(path);
    }

    const destination = { path, entry: entry.pack(), replace: existing !== undefined };
    if (first === undefined) await this.#addContent(entry, destination, folder);
    else await this.actions.add('hardLinks', { kind: 'hardLink', ...destination, to: first });
    // Noted only once planning has succeeded. Otherwise later links would be made to whatever else is at this path.
    noteFirst();
    if (!folder.isNew) await this.#noteJournals(folder, name);
    if (entry.extras.unsettled) this.report.noteUnsettled(path);
    onPlanned?.(path, entry);
  }

  /**
   * Whether a file with the right content and several links is just as the restore would leave it: with the entry's
   * metadata, and the same file as those restored paths, and only those, that the snapshot has it linked to.
   */
  async #staysLinked(
    path: RawPath,
    { dev, ino }: FileStats,
    entry: Entry,
    first: RawPath | undefined,
  ): Promise<boolean> {
    const id = `${dev}:${ino}`;
    if (this.#staying.get(id) !== first) return false;
    if (first !== undefined) return true;
    if (!(await this.repository.env.workers.run(compareMetadata, { path, entry: entry.pack() }))) return false;
    this.#staying.set(id, path);
    return true;
  }

  /** For a file that will be as in the snapshot. Its journal comes after it, and is taken off the list if it is restored too. */
  async #noteJournals(folder: TargetFolder, name: RawPath): Promise<void> {
    const { journals } = this.report;
    journals.delete(joinRaw(folder.path, name));
    for (const journal of JOURNAL_ENDINGS.map((ending) => name + ending)) {
      const isThere = (await this.target.has(folder, journal)) && (await this.target.statIn(folder, journal))?.size;
      if (isThere) journals.add(joinRaw(folder.path, journal));
    }
  }

  /**
   * Plans a single action for the entry, unless it is a file that spans packs or has too many chunks for its entry to
   * list. Such a file is planned chunk by chunk.
   */
  async #addContent(entry: Entry, destination: Destination, folder: TargetFolder): Promise<void> {
    const { depth, refs } = entry.content;
    const places: ChunkLocation[] = [];
    for (const { id } of depth > 0 ? [] : decodeRefs(refs)) if (id) places.push(await this.#locate(id));
    this.totalBytes += entry.size;
    if (entry.type === 'file' && (depth > 0 || places.some(({ pack }) => pack !== places[0]!.pack)))
      return this.#addPartFile(entry, destination, folder);
    const positions = places.map(({ position }) => position);
    return this.actions.add(places[0]?.pack ?? 'noPack', { kind: 'create', ...destination, positions });
  }

  async #locate(id: ChunkId): Promise<ChunkLocation> {
    const place = this.options.dryRun ? this.repository.locate(id) : await this.#locator.locate(id);
    if (!place) throw new ChunkMissing();
    return place;
  }

  #compare(path: RawPath, offset: number, refs: Ref[]): Promise<boolean[]> {
    return this.repository.env.workers.run(compareFile, { path, offset, refs, keys: this.repository.keys });
  }

  /**
   * Whether what is on disk has the entry's content. The bytes are compared, since size and time can mislead.
   * @param holesOnly Check only the type, the size, and that the holes read as zeros.
   */
  async #isSame(path: RawPath, existing: FileStats, entry: Entry, holesOnly = false): Promise<boolean> {
    const found = entryOfStats(entry.name, existing);
    if (found?.type !== entry.type || found.size !== entry.size || found.extras.rdev !== entry.extras.rdev)
      return false;
    if (entry.type === 'link')
      return (await this.target.files.readLink(path)) === (entry.extras.target?.toString('latin1') ?? '');
    let offset = 0;
    for await (const refs of leavesOf(entry.content, this.read)) {
      const matters = ({ id }: Ref): boolean => !holesOnly || !id;
      const same = refs.some(matters) ? await this.#compare(path, offset, refs) : [];
      if (refs.some((ref, position) => matters(ref) && !same[position])) return false;
      for (const { length } of refs) offset += length;
    }
    return true;
  }

  /**
   * Plans a file chunk by chunk, and creates its part file at full size. If an interrupted restore left one, the chunks
   * that are right in it are not fetched again.
   */
  async #addPartFile(entry: Entry, destination: Destination, folder: TargetFolder): Promise<void> {
    const { path } = destination;
    if (this.partFiles.has(path)) throw new DibsError('another file has its name');
    const partPath = partPathOf(path);
    const leftover = await this.target.statIn(folder, partPath.slice(partPath.lastIndexOf('/') + 1));
    // A part file is resumed only if it is private and has no other link: someone else could have planted it, to read
    // what is written into it. Its holes must be empty too, because no action writes to them.
    const isPrivate = ({ uid, mode }: FileStats): boolean =>
      IS_WINDOWS || (Number(uid) === process.geteuid?.() && (mode & 0o777n) === 0o600n);
    const isOurs = leftover?.nlink === 1n && isPrivate(leftover);
    const resumes = isOurs && (await this.#isSame(partPath, leftover, entry, true));
    const staged = resumes || this.options.dryRun ? undefined : await this.#createPart(partPath, entry.size);
    const finish: RestoreAction = { kind: 'finish', ...destination, staged };
    const part: PartFile = { finish, chunksLeft: 0, path: staged ?? partPath };
    try {
      await this.#addChunks(entry, part, resumes);
    } catch (error) {
      if (!resumes && !this.options.dryRun) await this.target.files.unlink(part.path).catch(() => undefined);
      throw error;
    }
    if (part.chunksLeft > 0) this.partFiles.set(path, part);
    else await this.actions.add('noPack', finish);
  }

  /** If the target cannot take a file out of order, returns the path of a part file in the scratch folder. */
  async #createPart(path: RawPath, size: number): Promise<RawPath | undefined> {
    const { workers } = this.repository.env;
    await this.target.settle();
    if (await workers.run(createPartFile, { path, size })) return undefined;
    this.#staging ??= { folder: await makeScratchFolder(this.repository.scratch), count: 0 };
    const staged = joinRaw(rawOf(this.#staging.folder), String(this.#staging.count++));
    await workers.run(createPartFile, { path: staged, size });
    return staged;
  }

  async #addChunks(entry: Entry, part: PartFile, resumes: boolean): Promise<void> {
    const { path } = part.finish;
    let offset = 0;
    for await (const refs of leavesOf(entry.content, this.read)) {
      const written = resumes ? await this.#compare(part.path, offset, refs) : [];
      for (const [at, { id, length }] of refs.entries()) {
        if (id && !written[at]) {
          const { pack, position } = await this.#locate(id);
          part.chunksLeft++;
          await this.actions.add(pack, { kind: 'writeChunk', path, part: part.path, offset, length, id, position });
        } else {
          this.totalBytes -= length;
        }
        offset += length;
      }
    }
    if (offset !== entry.size) throw wrongSize();
  }
}
