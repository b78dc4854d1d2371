import { type BigIntStats, closeSync, ftruncateSync, readlinkSync } from 'node:fs';
import { DibsError, Interrupted, isDiskFull, reasonOf } from '../../base/errors.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import { joinRaw, type RawPath } from '../../base/raw-path.js';
import { atPath } from '../../platform/long-path.js';
import { hardLinkKey } from '../browse/choose-entries.js';
import { decodeRefs, leavesOf, type ReadListingChunk, type Ref, wrongSize } from '../format/content.js';
import type { Entry, PackedEntry } from '../format/entry.js';
import { isPartName, partPathOf } from '../format/part-files.js';
import type { ChunkLocation } from '../repository/catalog.js';
import { Locator } from '../repository/locator.js';
import { ChunkMissing, type Repository } from '../repository/repository.js';
import { entryOfStats } from '../scan/scan-tasks.js';
import type { ReplaceMode } from './replace-modes.js';
import type { RestoreReport } from './restore-report.js';
import { statAt, type Target } from './restore-target.js';
import { compareFile, createPart, type Destination, type RestoreAction } from './restore-tasks.js';
import { Spool } from './spool.js';

/** Actions are grouped by the pack that they need. Those that need none run first, and hard links after all packs. */
export type Stage = PackId | 'noPack' | 'hardLinks';

/** A file whose chunks come from several packs. It is written under a temporary name as they arrive. */
export interface PartFile {
  finish: RestoreAction;
  chunksLeft: number;
}

export interface PlanOptions {
  replace: ReplaceMode;
  dryRun: boolean;
  signal: AbortSignal;
  onPlanned?: (path: RawPath, entry: Entry) => void;
}

/** Decides what to write, makes the folders, and sorts the rest by pack, so that each pack is fetched once. */
export class RestorePlan {
  readonly actions: Spool<Stage, RestoreAction>;
  /** The part files that still lack chunks, by the path that they will get. */
  readonly partFiles = new Map<RawPath, PartFile>();
  /** Parents first. */
  readonly folders: { path: RawPath; entry: PackedEntry }[] = [];
  totalBytes = 0;
  /** For each set of hard links, the path that gets the content. The others are linked to it. */
  readonly #firstLinks = new Map<string, RawPath>();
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

  /** Returns false if what is below a folder cannot be restored. */
  async add(relative: RawPath, entry: Entry): Promise<boolean> {
    try {
      if (isPartName(relative.slice(relative.lastIndexOf('/') + 1)))
        throw new DibsError('dibs keeps that name for files that it is writing');
      if (entry.type === 'folder') this.#addFolder(relative, entry);
      else await this.#addOther(relative, entry);
      return true;
    } catch (error) {
      if (isDiskFull(error) || error instanceof Interrupted) throw error;
      this.report.fail(joinRaw(this.target.folder('').path, relative), reasonOf(error));
      return false;
    }
  }

  #addFolder(relative: RawPath, entry: Entry): void {
    const folder = this.target.folder(relative);
    // The target itself gets the metadata of the folder whose path was stripped, but only if this restore created it.
    // An implied folder, which merely lies above a source, never changes one that exists.
    const skipped = relative === '' ? entry.extras.implied || !folder.isNew : entry.extras.implied && !folder.isNew;
    if (skipped) return;
    // Every folder along a stripped prefix maps to the target. The deepest comes last, and wins.
    if (relative === '' && this.folders.at(-1)?.path === folder.path) this.folders.pop();
    this.target.makeWritable(folder);
    this.folders.push({ path: folder.path, entry: entry.pack() });
  }

  async #addOther(relative: RawPath, entry: Entry): Promise<void> {
    const { replace: mode, dryRun, onPlanned } = this.options;
    const cut = relative.lastIndexOf('/');
    const folder = this.target.folder(relative.slice(0, Math.max(0, cut)));
    const path = joinRaw(folder.path, relative.slice(cut + 1));
    const existing = folder.isNew ? undefined : statAt(path);
    const key = hardLinkKey(entry);
    const first = key === undefined ? undefined : this.#firstLinks.get(key);
    const noteFirst = (): void => {
      if (key !== undefined && first === undefined) this.#firstLinks.set(key, path);
    };

    if (existing) {
      if (existing.isDirectory()) throw new DibsError('a folder has its name');
      const newer = entry.mtimeNs > existing.mtimeNs;
      const replaces =
        mode === 'always' || (mode === 'ifnewer' && newer) || (mode === 'ifolder' && entry.mtimeNs < existing.mtimeNs);
      // Setting metadata on a file with other links would change those too, and they may lie outside the target. So
      // such a file is replaced even if its content is right.
      const changeable = existing.nlink === 1n && first === undefined;
      if ((!replaces || changeable) && (await this.#isSame(path, existing, entry))) {
        this.report.alreadyThere++;
        noteFirst();
        if (replaces && !dryRun)
          await this.actions.add('noPack', { kind: 'metadata', path, entry: entry.pack(), replace: true });
        return;
      }
      if (!replaces) return this.report.keep(path);
    }

    const destination = { path, entry: entry.pack(), replace: existing !== undefined };
    if (first === undefined) await this.#addContent(entry, destination, folder.isNew);
    else await this.actions.add('hardLinks', { kind: 'hardLink', ...destination, to: first });
    // Noted only once planning has succeeded. Otherwise later links would be made to whatever else is at this path.
    noteFirst();
    if (entry.extras.unsettled) this.report.noteUnsettled(path);
    onPlanned?.(path, entry);
  }

  /**
   * Plans a single action for the entry, unless it is a file that spans packs or has too many chunks for its entry to
   * list. Such a file is planned chunk by chunk.
   */
  async #addContent(entry: Entry, destination: Destination, isNewFolder: boolean): Promise<void> {
    const { depth, refs } = entry.content;
    const places: ChunkLocation[] = [];
    for (const { id } of depth > 0 ? [] : decodeRefs(refs)) if (id) places.push(await this.#locate(id));
    this.totalBytes += entry.size;
    if (entry.type === 'file' && (depth > 0 || places.some(({ pack }) => pack !== places[0]!.pack)))
      return this.#addPartFile(entry, { kind: 'finish', ...destination }, isNewFolder);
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
  async #isSame(path: RawPath, existing: BigIntStats, entry: Entry, holesOnly = false): Promise<boolean> {
    const found = entryOfStats(entry.name, existing);
    if (found?.type !== entry.type || found.size !== entry.size || found.extras.rdev !== entry.extras.rdev)
      return false;
    if (entry.type === 'link')
      return atPath(path, (at) => readlinkSync(at, 'buffer')).equals(entry.extras.target ?? Buffer.alloc(0));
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
  async #addPartFile(entry: Entry, finish: RestoreAction, isNewFolder: boolean): Promise<void> {
    const { path } = finish;
    if (this.partFiles.has(path)) throw new DibsError('another file has its name');
    const partPath = partPathOf(path);
    const leftover = isNewFolder ? undefined : statAt(partPath);
    // A part file is resumed only if it is private and has no other link: someone else could have planted it, to read
    // what is written into it. Its holes must be empty too, because no action writes to them.
    const isOurs =
      leftover?.nlink === 1n && Number(leftover.uid) === process.geteuid?.() && (leftover.mode & 0o777n) === 0o600n;
    const resumes = isOurs && (await this.#isSame(partPath, leftover, entry, true));
    const part: PartFile = { finish, chunksLeft: 0 };
    let offset = 0;
    for await (const refs of leavesOf(entry.content, this.read)) {
      const written = resumes ? await this.#compare(partPath, offset, refs) : [];
      for (const [at, { id, length }] of refs.entries()) {
        if (id && !written[at]) {
          const { pack, position } = await this.#locate(id);
          part.chunksLeft++;
          await this.actions.add(pack, { kind: 'writeChunk', path, offset, length, id, position });
        } else {
          this.totalBytes -= length;
        }
        offset += length;
      }
    }
    if (offset !== entry.size) throw wrongSize();
    if (!resumes && !this.options.dryRun) {
      const fd = atPath(partPath, createPart);
      try {
        ftruncateSync(fd, entry.size);
      } finally {
        closeSync(fd);
      }
    }
    if (part.chunksLeft > 0) this.partFiles.set(path, part);
    else await this.actions.add('noPack', finish);
  }
}
