import type { RawPath } from '../../base/raw-path.js';
import type { AddListingChunk, Content } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import { ListingWriter } from '../format/listing.js';
import { WATCHED } from '../format/snapshot.js';
import type { ChunkSink } from '../repository/chunk-sink.js';
import type { FileRead, FileReader } from './file-reader.js';
import type { ScanNotes } from './scan-notes.js';

const QUEUED_STEPS = 4096;

export const ALL_EXCLUDED =
  'the patterns leave out every file in it (if they are meant to, back up with --allow-empty)';

export interface Problem {
  path: RawPath;
  reason: string;
  /** `kept`: the last good version stands in. `unsettled`: stored as it was read. */
  outcome: 'skipped' | 'kept' | 'unsettled';
}

export interface Tree {
  root: Content;
  files: number;
  bytes: number;
  problems: number;
}

type WalkStep =
  | { step: 'entry'; path: RawPath; entry: Entry }
  | { step: 'read'; read: FileRead; previous?: Entry }
  | { step: 'problem'; path: RawPath; reason: string; previous?: Entry }
  | { step: 'enter'; folder: Entry }
  /** A `top` was asked for, so it is a problem if every file in it is excluded. */
  | { step: 'leave'; path: RawPath; folder: Entry; top?: { previous?: Entry } };

export interface BuildListener {
  notes: ScanNotes;
  onProblem(problem: Problem): void;
  /** A file that the scan found was gone when it was to be read. */
  onVanished(path: RawPath): void;
}

/** With a problem counted inside it, a folder is opened again by a scan that follows hints, and no restore deletes in it. */
const markedAsIncomplete = (folder: Entry): Entry =>
  folder.with(folder.content, { problems: Math.max(1, folder.totals.problems) });

function finishedFolder(folder: Entry, listing: ListingWriter): Entry {
  const { files, bytes, problems } = listing.totals;
  return folder.with(listing.finish(), { files, bytes, problems: problems || undefined });
}

/** Turns the steps of a walk into listings, in order, while the files that they wait for are read out of order. */
export class TreeBuilder {
  readonly #steps: WalkStep[] = [];
  /** How many of the steps have been applied. They are taken out in batches. */
  #applied = 0;
  #lastPath: RawPath = '';
  /** The folders that have been entered and not left. */
  readonly #entered: Entry[] = [];
  /** One listing for each folder that has been entered and not left, the innermost last. */
  readonly #open: ListingWriter[];

  constructor(
    private readonly reader: FileReader,
    private readonly sink: ChunkSink,
    private readonly listener: BuildListener,
    /** The tree is only laid over others, so nothing in it stands in for what was not read. */
    private readonly isOverlay = false,
  ) {
    this.#open = [new ListingWriter(sink.addListing)];
  }

  /** Returns a promise only when the caller must wait for room. */
  push(step: WalkStep): Promise<void> | undefined {
    this.#steps.push(step);
    const reading = step.step === 'read' ? this.reader.add(step.read) : undefined;
    if (this.#steps.length < QUEUED_STEPS) return reading;
    return Promise.resolve(reading).then(() => this.#applyQueued(QUEUED_STEPS / 4));
  }

  async finish(): Promise<Tree> {
    await this.reader.flush();
    await this.#applyQueued(Infinity);
    const top = this.#open[0]!;
    return { root: top.finish(), ...top.totals };
  }

  /**
   * The tree of all that has been read so far. It changes nothing, so the scan can go on.
   * @returns Also `through`, the last path before which no file is still being read.
   */
  soFar(add: AddListingChunk): { root: Content; through: RawPath } {
    const open = this.#open.map((listing) => listing.fork(add));
    const entered = [...this.#entered];
    const leave = (folder: Entry): void => {
      const listing = open.pop()!;
      entered.pop();
      open.at(-1)!.add(finishedFolder(folder, listing));
    };
    let through = this.#lastPath;
    let hasGap = false;
    for (const step of this.#steps.slice(this.#applied)) {
      if (step.step === 'enter') {
        open.push(new ListingWriter(add));
        entered.push(step.folder);
      } else if (step.step === 'leave') leave(step.folder);
      else if (step.step === 'entry') open.at(-1)!.add(step.entry);
      else if (step.step === 'read') {
        if (step.read.entry) open.at(-1)!.add(step.read.entry);
        hasGap ||= !step.read.entry;
        if (!hasGap) through = step.read.path;
      }
    }
    while (entered.length > 0) leave(entered.at(-1)!);
    return { root: open[0]!.finish(), through };
  }

  async #applyQueued(count: number): Promise<void> {
    for (const step of this.#steps.slice(0, count)) {
      if (step.step === 'read' && !step.read.entry) {
        // The file may still wait in a batch that has not filled up.
        if (!step.read.done) await this.reader.flush();
        await step.read.done;
      }
      this.#apply(step);
      this.#applied++;
    }
    this.#steps.splice(0, this.#applied);
    this.#applied = 0;
    await this.sink.waitForCapacity();
  }

  #apply(step: WalkStep): void {
    switch (step.step) {
      case 'entry':
        return this.#add(step.path, step.entry);
      case 'enter':
        this.#entered.push(step.folder);
        return void this.#open.push(new ListingWriter(this.sink.addListing));
      case 'leave':
        return this.#leave(step);
      case 'problem': {
        if (this.isOverlay) return;
        const { path, reason, previous } = step;
        const listing = this.#open.at(-1)!;
        // What cannot be read keeps its last good version, or the snapshot would record it as deleted.
        // The watched folder itself stays as it was, or its absence on a new machine would make a new snapshot.
        const isWatchedFolder = this.#open.length === 1 && previous?.name === WATCHED;
        if (previous)
          listing.add(previous.type === 'folder' && !isWatchedFolder ? markedAsIncomplete(previous) : previous);
        listing.totals.problems++;
        return this.listener.onProblem({ path, reason, outcome: previous ? 'kept' : 'skipped' });
      }
      case 'read': {
        const { path, entry, failure } = step.read;
        this.#lastPath = path;
        if (failure !== undefined)
          return this.#apply({ step: 'problem', path, reason: failure, previous: step.previous });
        return entry ? this.#add(path, entry) : this.listener.onVanished(path);
      }
    }
  }

  #add(path: RawPath, entry: Entry): void {
    this.#open.at(-1)!.add(entry);
    const { unsettled, xattrsUnread } = entry.extras;
    if (xattrsUnread) this.listener.notes.noteUnreadXattrs(path);
    if (unsettled)
      this.listener.onProblem({ path, reason: 'it kept changing while it was read', outcome: 'unsettled' });
  }

  #leave({ path, folder, top }: WalkStep & { step: 'leave' }): void {
    this.#entered.pop();
    const entry = finishedFolder(folder, this.#open.pop()!);
    if (!top || this.isOverlay || entry.totals.files > 0 || !this.listener.notes.hasExcludedIn(path))
      return this.#add(path, entry);
    const kept = top.previous?.totals.files ? top.previous : undefined;
    this.#add(path, markedAsIncomplete(kept ?? entry));
    this.listener.onProblem({ path, reason: ALL_EXCLUDED, outcome: kept ? 'kept' : 'skipped' });
  }
}
