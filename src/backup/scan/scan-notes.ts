import { posix } from 'node:path';
import { ensure } from '../../base/collections.js';
import { isWithin, type RawPath, textOf } from '../../base/raw-path.js';
import { plural, shellWord } from '../../base/text.js';
import type { Entry } from '../format/entry.js';
import { doubtAbout, namesSystemFolder, patternsIn } from './pattern-lists.js';
import type { Exclusion, Selection } from './selection.js';

const NOTICES_OF_A_KIND = 10;

/** Something that a backup did as documented, and that its user may not expect. */
export interface Notice {
  message: string;
  /** It is about a change, so the next backup will not find it again. */
  isOnce?: boolean;
}

interface Tally {
  count: number;
  example: RawPath;
}

/** Gathers what a scan has left out or could not keep, for the notices at its end. */
export class ScanNotes {
  readonly #written: Set<string>;
  readonly #doubts = new Set<string>();
  readonly #takenBySystemPattern = new Map<string, Tally>();
  readonly #excludedLinks = new Set<string>();
  readonly #newLinks = new Set<string>();
  readonly #outgrown = new Set<RawPath>();
  readonly #topsWithExclusions = new Set<RawPath>();
  readonly #withoutXattrs = new Set<RawPath>();
  #withoutXattrsCount = 0;

  constructor({ exclude, include = [] }: Selection) {
    this.#written = new Set(exclude.flatMap(patternsIn));
    this.notePatterns([...this.#written, ...include.flatMap(patternsIn)]);
  }

  notePatterns(patterns: string[], file?: RawPath): void {
    for (const doubt of patterns.flatMap((pattern) => doubtAbout(pattern) ?? []))
      if (this.#doubts.size < NOTICES_OF_A_KIND) this.#doubts.add(file ? `${textOf(file)}: ${doubt}` : doubt);
  }

  /**
   * @param top The source or the followed link that has the path.
   * @param stored For a file that is too large, what the previous snapshot has under its name.
   */
  noteExcluded(path: RawPath, entry: Entry | undefined, why: Exclusion, top: RawPath, stored?: Entry): void {
    if (stored?.type === 'file' && !entry?.extras.followed) this.#outgrown.add(path);
    if (why.by !== 'include' && why.by !== 'folder') this.#topsWithExclusions.add(top);
    if (entry?.extras.followed && why.by !== 'include') {
      const cause =
        why.by === 'pattern' ? `the pattern ${why.pattern}` : why.by === 'size' ? 'max_file_size' : 'exclude_regex';
      this.#excludedLinks.add(
        `${textOf(entry.extras.origin?.toString('latin1') ?? path)} is linked into the watched folder, but ${cause} leaves it out.`,
      );
    }
    if (why.by === 'pattern' && top !== '/' && this.#written.has(why.pattern) && namesSystemFolder(why.pattern))
      ensure(this.#takenBySystemPattern, why.pattern, () => ({ count: 0, example: path })).count++;
  }

  hasExcludedIn(top: RawPath): boolean {
    return this.#topsWithExclusions.has(top);
  }

  /** A link has taken the place of a file or folder. That is worth a word, unless it leads to the same source. */
  noteNewLink(path: RawPath, link: Entry, top: RawPath): void {
    const target = posix.resolve(posix.dirname(path), link.extras.target?.toString('latin1') ?? '');
    if (isWithin(target, top) || this.#newLinks.size >= NOTICES_OF_A_KIND) return;
    this.#newLinks.add(
      `${textOf(path)} has become a link, and only the link is stored. To go on backing up what it leads to: dibs add ${shellWord(textOf(path))}`,
    );
  }

  noteUnreadXattrs(path: RawPath): void {
    if (this.#withoutXattrs.has(path)) return;
    this.#withoutXattrsCount++;
    if (this.#withoutXattrs.size < 1000) this.#withoutXattrs.add(path);
  }

  get notices(): Notice[] {
    const ofPatterns = [...this.#takenBySystemPattern].map(
      ([pattern, { count, example }]) =>
        `The pattern ${pattern} is read from the top of each source, and so left out ${textOf(example)}${count > 1 ? ` and ${count - 1} more` : ''}. ` +
        `If you mean that, write it as .${pattern}`,
    );
    const [example] = this.#withoutXattrs;
    const ofXattrs =
      example === undefined
        ? []
        : [
            `The extended attributes of ${plural(this.#withoutXattrsCount, 'path')} could not be read, such as ${textOf(example)}. The content is stored.`,
          ];
    const ofOutgrown = [...this.#outgrown]
      .slice(0, NOTICES_OF_A_KIND)
      .map(
        (path) =>
          `${textOf(path)} is over max_file_size now, and so is no longer backed up. Only earlier snapshots have it.`,
      );
    const moreOutgrown = this.#outgrown.size - ofOutgrown.length;
    if (moreOutgrown > 0)
      ofOutgrown.push(`max_file_size now leaves out ${plural(moreOutgrown, 'more file')} that the last snapshot had.`);
    return [
      ...[...this.#doubts, ...ofPatterns, ...this.#excludedLinks, ...ofXattrs].map((message) => ({ message })),
      ...[...this.#newLinks, ...ofOutgrown].map((message) => ({ message, isOnce: true })),
    ];
  }
}
