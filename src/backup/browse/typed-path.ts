import { posix } from 'node:path';
import { ensure } from '../../base/collections.js';
import { UsageError } from '../../base/errors.js';
import {
  isWithin,
  joinRaw,
  rawOf,
  rawOfEscaped,
  rawOfPrinted,
  type RawPath,
  segmentsOf,
  textOf,
  withSlashes,
} from '../../base/raw-path.js';
import type { Files } from '../../platform/file-calls.js';
import { type ReadListingChunk, unlessLost } from '../format/content.js';
import type { Entry } from '../format/entry.js';
import { type Snapshot, STDIN_JOB, WATCHED } from '../format/snapshot.js';
import { type Machine, TopFinder } from './tops.js';
import { lookUpTyped } from './tree.js';

/** How a path in a snapshot is shown: sources other than the watched folder stand under their absolute path. */
export function shownPath(path: RawPath, job: string): RawPath {
  return job === WATCHED || job === STDIN_JOB ? path : `/${path}`;
}

/** How well typed text fits a path. Where it fits several, the lowest is meant. */
export const FIT = {
  /** As `ls` shows it. */
  shown: 0,
  /** As the system would resolve it. */
  onDisk: 10,
  /** From the top of the snapshot or of the watched folder, though neither is the current folder. */
  loose: 20,
  pattern: 30,
  none: Infinity,
};

export interface Found {
  /** Empty for the snapshot itself, which has no entry. */
  path: RawPath;
  entry?: Entry;
  fit: number;
}

/** A place on disk, and the path in a snapshot that stands for it. */
export interface Alias {
  onDisk: RawPath;
  path: RawPath;
}

/** A backslash in typed text may be part of a name, or an escape that dibs printed. It is a name if that exists. */
export const readingsOf = (text: string): RawPath[] => [
  ...new Set([rawOf(withSlashes(text)), ...[rawOf, rawOfEscaped, rawOfPrinted].map((read) => read(text))]),
];

const tidy = (path: RawPath): RawPath => segmentsOf(path).join('/');

/** Finds what typed paths mean in snapshots. The disk is asked only when the text alone leads nowhere. */
export class PathFinder {
  readonly tops: TopFinder;
  readonly #resolved = new Map<RawPath, Promise<RawPath>>();
  #aliases: { of: Snapshot; all: Promise<Alias[]> } | undefined;

  /** @param cwd What a relative path starts from. */
  constructor(
    machine: Machine,
    readonly read: ReadListingChunk,
    private readonly files: Files,
    private readonly cwd?: RawPath,
  ) {
    this.tops = new TopFinder(machine, read);
  }

  /** @throws UsageError if the text is empty, or could as well mean two things. */
  async find(text: string, snapshot: Snapshot): Promise<Found | undefined> {
    if (text === '') throw new UsageError('A path is empty.');
    let best: Found | undefined;
    for (const [at, typed] of readingsOf(text).entries()) {
      const found = await this.#findReading(typed, snapshot);
      if (found && found.fit + at < (best?.fit ?? FIT.none)) best = { ...found, fit: found.fit + at };
    }
    return best;
  }

  /** The tops that lie inside the folder on disk that the text names, each by its path from there. */
  async topsBelow(text: string, snapshot: Snapshot): Promise<Alias[]> {
    const aliases = await this.#aliasesOf(snapshot);
    for (const typed of readingsOf(text)) {
      for await (const folder of this.#placesOnDisk(typed)) {
        const below = aliases.filter(({ onDisk }) => isWithin(onDisk, folder));
        if (below.length > 0)
          return below.map(({ onDisk, path }) => ({ path, onDisk: tidy(onDisk.slice(folder.length)) }));
      }
    }
    return [];
  }

  async #findReading(typed: RawPath, snapshot: Snapshot): Promise<Found | undefined> {
    const lookAt = async (path: RawPath, fit: number): Promise<Found | undefined> => {
      const found = await lookUpTyped(snapshot.root, path, this.read);
      return found.entry || found.path === '' ? { ...found, fit } : undefined;
    };
    const isAbsolute = typed.startsWith('/');
    const isFromHere = /^\.\.?(\/|$)/.test(typed);
    const isShownForm = !isFromHere && isAbsolute === (shownPath('', snapshot.job) === '/');
    const shown = isShownForm || typed === '/' ? await lookAt(typed, FIT.shown) : undefined;
    if (shown) return shown;
    const onDisk = await this.#findOnDisk(typed, snapshot);
    const fromTop = isShownForm || tidy(typed) === '' ? undefined : await lookAt(typed, FIT.loose);
    if (onDisk && fromTop && !isAbsolute && !isFromHere && onDisk.path !== fromTop.path) {
      const [one, other] = [onDisk, fromTop].map(({ path }) => textOf(shownPath(path, snapshot.job)));
      throw new UsageError(`${textOf(typed)} could be ${one} or ${other}. Give the whole path.`);
    }
    const mayBeInWatched = snapshot.job === WATCHED && !isAbsolute && tidy(typed) !== '';
    return onDisk ?? fromTop ?? (mayBeInWatched ? lookAt(joinRaw(WATCHED, typed), FIT.loose) : undefined);
  }

  async #findOnDisk(typed: RawPath, snapshot: Snapshot): Promise<Found | undefined> {
    if (snapshot.job === STDIN_JOB) return undefined;
    const lookIn = async (aliases: Alias[], place: RawPath): Promise<Found | undefined> => {
      for (const alias of aliases.filter(({ onDisk }) => isWithin(place, onDisk))) {
        const wanted = `${alias.path}/${place.slice(alias.onDisk.length)}`;
        const { path, entry } = await lookUpTyped(snapshot.root, wanted, this.read);
        if (entry || path === '') return { path, entry, fit: FIT.onDisk };
      }
      return undefined;
    };
    const plain =
      snapshot.job === WATCHED ? { onDisk: this.tops.machine.watchedFolder, path: WATCHED } : { onDisk: '/', path: '' };
    for await (const place of this.#placesOnDisk(typed)) {
      const found = (await lookIn([plain], place)) ?? (await lookIn(await this.#aliasesOf(snapshot), place));
      if (found) return found;
    }
    return undefined;
  }

  /** The path as it is written, then with the links in its folders followed, and then with a link at its end followed too. */
  async *#placesOnDisk(typed: RawPath): AsyncGenerator<RawPath> {
    if (!typed.startsWith('/') && this.cwd === undefined) return;
    const names = segmentsOf(typed.startsWith('/') ? typed : `${this.cwd}/${typed}`);
    const whole = `/${names.join('/')}`;
    // After a link, `..` leads to the folder above its target, so only the system can say where.
    if (!names.includes('..')) yield whole;
    if (names.length > 1 && names.at(-1) !== '..')
      yield joinRaw(await this.#resolve(`/${names.slice(0, -1).join('/')}`), names.at(-1)!);
    yield await this.#resolve(whole);
  }

  #resolve(path: RawPath): Promise<RawPath> {
    return ensure(this.#resolved, path, () => this.files.resolve(path).catch(() => posix.normalize(path)));
  }

  /** The longest first, so that a source inside another is found as itself. */
  #aliasesOf(snapshot: Snapshot): Promise<Alias[]> {
    const find = async (): Promise<Alias[]> => {
      const aliases: Alias[] = [];
      for (const { path, entry, asked, origin } of (await this.tops.topsOf(snapshot).catch(unlessLost)) ?? []) {
        const recorded = entry?.extras.origin?.toString('latin1');
        // For the watched folder, and for a link of release 0.1.0, only the disk knows where it leads.
        const present = snapshot.job === WATCHED && !origin ? await this.#resolve(asked) : undefined;
        for (const onDisk of new Set([asked, origin, recorded, present])) if (onDisk) aliases.push({ onDisk, path });
      }
      return aliases.sort((a, b) => b.onDisk.length - a.onDisk.length);
    };
    if (this.#aliases?.of !== snapshot) this.#aliases = { of: snapshot, all: find() };
    return this.#aliases.all;
  }
}

/** What a path means in each snapshot. Where it fits less well than in some other, it is taken not to be there. */
export async function findInEach(
  snapshots: readonly Snapshot[],
  find: (snapshot: Snapshot) => Promise<Found | undefined>,
): Promise<Map<Snapshot, Found>> {
  const all = new Map<Snapshot, Found>();
  let best = FIT.none;
  for (const snapshot of snapshots) {
    const found = await find(snapshot);
    if (found) all.set(snapshot, found);
    best = Math.min(best, rankOf(found?.fit ?? FIT.none, snapshot));
  }
  return new Map([...all].filter(([snapshot, { fit }]) => rankOf(fit, snapshot) === best));
}

/** An absolute path is the same place on disk, whether a snapshot shows it that way or has it behind a link. */
export function rankOf(fit: number, { job }: Snapshot): number {
  return fit < FIT.onDisk && shownPath('', job) === '/' ? fit + FIT.onDisk : fit;
}
