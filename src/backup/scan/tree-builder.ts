import type { RawPath } from '../../base/raw-path.js';
import type { Content } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import { ListingWriter } from '../format/listing.js';
import type { ChunkSink } from '../repository/chunk-sink.js';
import type { FileRead, FileReader } from './file-reader.js';

const QUEUED_STEPS = 4096;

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
  | { step: 'entry'; entry: Entry }
  | { step: 'read'; read: FileRead; previous?: Entry }
  | { step: 'problem'; path: RawPath; reason: string; previous?: Entry }
  | { step: 'enter' }
  | { step: 'leave'; folder: Entry };

/** Turns the steps of a walk into listings, in order, while the files that they wait for are read out of order. */
export class TreeBuilder {
  #steps: WalkStep[] = [];
  /** One listing for each folder that has been entered and not left, the innermost last. */
  readonly #open: ListingWriter[];

  constructor(
    private readonly reader: FileReader,
    private readonly sink: ChunkSink,
    private readonly onProblem: (problem: Problem) => void,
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

  async #applyQueued(count: number): Promise<void> {
    const steps = this.#steps.splice(0, count);
    for (const step of steps) {
      if (step.step === 'read' && !step.read.entry) {
        // The file may still wait in a batch that has not filled up.
        if (!step.read.done) await this.reader.flush();
        await step.read.done;
      }
      this.#apply(step);
    }
    await this.sink.waitForCapacity();
  }

  #apply(step: WalkStep): void {
    const listing = this.#open.at(-1)!;
    switch (step.step) {
      case 'entry':
        return listing.add(step.entry);
      case 'enter':
        return void this.#open.push(new ListingWriter(this.sink.addListing));
      case 'leave': {
        this.#open.pop();
        const { files, bytes, problems } = listing.totals;
        return this.#open
          .at(-1)!
          .add(step.folder.with(listing.finish(), { files, bytes, problems: problems || undefined }));
      }
      case 'problem':
        // What cannot be read keeps its last good version, or the snapshot would record it as deleted.
        if (step.previous) listing.add(step.previous);
        listing.totals.problems++;
        return this.onProblem({ path: step.path, reason: step.reason, outcome: step.previous ? 'kept' : 'skipped' });
      case 'read': {
        const { path, entry, failure } = step.read;
        if (failure !== undefined)
          return this.#apply({ step: 'problem', path, reason: failure, previous: step.previous });
        if (entry) listing.add(entry);
        if (entry?.extras.unsettled)
          this.onProblem({ path, reason: 'it kept changing while it was read', outcome: 'unsettled' });
      }
    }
  }
}
