import { type BigIntStats, closeSync, ftruncateSync, readlinkSync } from 'node:fs';
import { DibsError, Interrupted, isDiskFull, reasonOf } from '../../base/errors.js';
import type { ChunkId, PackId } from '../../base/ids.js';
import { joinRaw, type RawPath } from '../../base/raw-path.js';
import { atPath } from '../../platform/long-path.js';
import { hardLinkKey } from '../browse/choose-entries.js';
import { decodeRefs, leavesOf, type ReadListingChunk, type Ref, wrongSize } from '../format/content.js';
import type { Entry, PackedEntry } from '../format/entry.js';
import { isPartName, partPathOf } from '../format/part-files.js';
import type { Place } from '../repository/catalog.js';
import { ChunkMissing, type Repository } from '../repository/repository.js';
import { entryOfStats } from '../scan/scan-tasks.js';
import { Spool } from './job-spool.js';
import type { ReplaceMode } from './replace-modes.js';
import type { RestoreReport } from './restore-report.js';
import { statAt, type Target } from './restore-target.js';
import { compareFile, createPart, type Job, type Named } from './restore-tasks.js';

/** Jobs are listed under the pack that they need, or under a step that needs none. */
export type Stage = PackId | 'noPack' | 'hardLinks';

/** A file that spans packs. */
export interface Part {
  finish: Job;
  piecesLeft: number;
}

export interface PlanOptions {
  replace: ReplaceMode;
  dryRun: boolean;
  onPlanned?: (path: RawPath, entry: Entry) => void;
}

/** Decides what to write, makes the folders, and sorts the rest by pack, so that each pack is fetched once. */
export class RestorePlan {
  readonly jobs: Spool<Stage, Job>;
  readonly parts = new Map<RawPath, Part>();
  /** Parents first. */
  readonly folders: { path: RawPath; entry: PackedEntry }[] = [];
  totalBytes = 0;
  readonly #firstLinks = new Map<string, RawPath>();

  constructor(
    private readonly repository: Repository,
    private readonly read: ReadListingChunk,
    private readonly target: Target,
    private readonly report: RestoreReport,
    private readonly options: PlanOptions,
  ) {
    this.jobs = new Spool(repository.scratch);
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
    // A target that this restore made stands for the folder whose path was stripped. One that was there is left alone.
    const skipped = relative === '' ? entry.extras.implied || !folder.isNew : entry.extras.implied && !folder.isNew;
    if (skipped) return;
    if (relative === '' && this.folders.at(-1)?.path === folder.path) this.folders.pop();
    this.target.openUp(folder);
    this.folders.push({ path: folder.path, entry: entry.pack() });
  }

  async #addOther(relative: RawPath, entry: Entry): Promise<void> {
    const { replace: mode, dryRun, onPlanned } = this.options;
    const cut = relative.lastIndexOf('/');
    const folder = this.target.folder(relative.slice(0, Math.max(0, cut)));
    const path = joinRaw(folder.path, relative.slice(cut + 1));
    const there = folder.isNew ? undefined : statAt(path);
    const key = hardLinkKey(entry);
    const first = key === undefined ? undefined : this.#firstLinks.get(key);
    const noteFirst = (): unknown => key !== undefined && first === undefined && this.#firstLinks.set(key, path);

    if (there) {
      if (there.isDirectory()) throw new DibsError('a folder has its name');
      const newer = entry.mtimeNs > there.mtimeNs;
      const replaces =
        mode === 'always' || (mode === 'ifnewer' && newer) || (mode === 'ifolder' && entry.mtimeNs < there.mtimeNs);
      // A file with other links may be one that lies outside the target, so it is replaced and never changed.
      const changeable = there.nlink === 1n && first === undefined;
      if ((!replaces || changeable) && (await this.#isSame(path, there, entry))) {
        this.report.alreadyThere++;
        noteFirst();
        if (replaces && !dryRun)
          await this.jobs.add('noPack', { job: 'metadata', path, entry: entry.pack(), replace: true });
        return;
      }
      if (!replaces) return this.report.keep(path);
    }

    const named = { path, entry: entry.pack(), replace: there !== undefined };
    if (first === undefined) await this.#addContent(entry, named, folder.isNew);
    else await this.jobs.add('hardLinks', { job: 'hardLink', ...named, to: first });
    // Only now: a link must not be made to whatever lies where a file could not be planned.
    noteFirst();
    if (entry.extras.unsettled) this.report.doubt(path);
    onPlanned?.(path, entry);
  }

  #addContent(entry: Entry, named: Named, isNewFolder: boolean): Promise<void> | undefined {
    const { depth, refs } = entry.content;
    const places = depth > 0 ? [] : decodeRefs(refs).flatMap(({ id }) => (id ? this.#placeOf(id) : []));
    this.totalBytes += entry.size;
    if (entry.type === 'file' && (depth > 0 || places.some(({ pack }) => pack !== places[0]!.pack)))
      return this.#addParts(entry, { job: 'finish', ...named }, isNewFolder);
    const positions = places.map(({ position }) => position);
    return this.jobs.add(places[0]?.pack ?? 'noPack', { job: 'make', ...named, positions });
  }

  #placeOf(id: ChunkId): Place {
    const place = this.repository.placeOf(id);
    if (!place) throw new ChunkMissing();
    return place;
  }

  #compare(path: RawPath, offset: number, refs: Ref[]): Promise<boolean[]> {
    return this.repository.env.workers.run(compareFile, { path, offset, refs, keys: this.repository.keys });
  }

  /** By content, never by size and time alone. With `holesOnly`, whether the holes are empty. */
  async #isSame(path: RawPath, there: BigIntStats, entry: Entry, holesOnly = false): Promise<boolean> {
    const found = entryOfStats(entry.name, there);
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

  async #addParts(entry: Entry, finish: Job, isNewFolder: boolean): Promise<void> {
    const { path } = finish;
    if (this.parts.has(path)) throw new DibsError('another file has its name');
    const partPath = partPathOf(path);
    const left = isNewFolder ? undefined : statAt(partPath);
    const isOurs = left?.nlink === 1n && Number(left.uid) === process.geteuid?.() && (left.mode & 0o777n) === 0o600n;
    const resumes = isOurs && (await this.#isSame(partPath, left, entry, true));
    const part: Part = { finish, piecesLeft: 0 };
    let offset = 0;
    for await (const refs of leavesOf(entry.content, this.read)) {
      const written = resumes ? await this.#compare(partPath, offset, refs) : [];
      for (const [at, { id, length }] of refs.entries()) {
        if (id && !written[at]) {
          const { pack, position } = this.#placeOf(id);
          part.piecesLeft++;
          await this.jobs.add(pack, { job: 'piece', path, offset, length, id, position });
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
    if (part.piecesLeft > 0) this.parts.set(path, part);
    else await this.jobs.add('noPack', finish);
  }
}
