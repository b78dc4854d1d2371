import { pathRegex } from '../../backup/scan/path-regex.js';
import { UsageError } from '../../base/errors.js';
import { isWithin, segmentsOf } from '../../base/raw-path.js';
import { JOB_LIMITS } from '../limits.js';
import { globsOf, globText, isOpenEnded, matchesAll, type Pattern, regexOf, regexText } from './bacula-patterns.js';

/** Used in place of `$`, this makes a pattern match the folder that a path is in, rather than the path itself. */
const END_OF_FOLDER = '(?=/[^/]*$)';

const MOST_EXCEPTIONS = 100;

export interface Exclusion {
  pattern: Pattern;
  /** Earlier patterns, whose matches Bacula takes without asking this one. */
  unless: Pattern[];
  /** The paths that it is for, if not all. */
  scope?: string[];
}

function needed<T>(value: T | undefined, reason = 'dibs would read it, or a pattern before it, differently'): T {
  if (value === undefined) throw new UsageError(reason);
  return value;
}

function checked(regex: string): string {
  if (regex.length > JOB_LIMITS.regexLength) throw new UsageError('with the patterns before it, it is too long');
  pathRegex(regex);
  return regex;
}

function matcherOf(pattern: Pattern): (path: string) => boolean {
  const regex = pathRegex(checked(`^${needed(regexOf(pattern))}`));
  return (path) => regex.test(path);
}

const anyOf = (paths: string[]): string => `(?:${paths.map((path) => regexText(path.replace(/\/$/, ''))).join('|')})/`;

/**
 * Turns Bacula's exclusions into a job's settings. The result never leaves out a file that Bacula backed up: an
 * exclusion that cannot be translated that safely is refused.
 */
export class Exclusions {
  readonly #fileGlobs: string[] = [];
  readonly #otherGlobs: string[] = [];
  readonly #regexes: string[] = [];
  /** Set by an exclusion of all files: the patterns before it, which are then the only files to take. */
  #includeRegexes: string[] | undefined;
  /** The job's paths that are not inside another of them. A scan starts from these. */
  readonly #tops: string[];
  /** The job's other paths, and the folders that lead to them from a top. No exclusion may match one of these. */
  readonly #nestedPaths: string[];

  /** @param hasLists More paths come from files, at each run. */
  constructor(
    paths: string[],
    private readonly hasLists: boolean,
  ) {
    const given = new Set(paths);
    const chains = paths.map((path) => {
      const steps = ['/', ...segmentsOf(path).map((_, depth, all) => `/${all.slice(0, depth + 1).join('/')}`)];
      return steps.slice(steps.findIndex((step) => given.has(step)));
    });
    this.#tops = [...new Set(chains.map(([top]) => top!))];
    this.#nestedPaths = [...new Set(chains.flatMap((chain) => chain.slice(1)))];
  }

  get settings(): { exclude: string[]; exclude_regex: string[]; include_regex: string[] } {
    const exclude = [...this.#fileGlobs, ...this.#otherGlobs];
    return { exclude, exclude_regex: [...new Set(this.#regexes)], include_regex: this.#includeRegexes ?? [] };
  }

  /** @throws UsageError with the reason. */
  add(exclusion: Exclusion): void {
    const { pattern, scope } = exclusion;
    const unless = exclusion.unless.filter(({ of }) => of === pattern.of || [of, pattern.of].includes('any'));
    if (unless.length > MOST_EXCEPTIONS) throw new UsageError(`more than ${MOST_EXCEPTIONS} patterns come before it`);
    const matches = matcherOf(pattern);
    const blocked = this.#nestedPaths.find(matches);
    if (blocked) throw new UsageError(`it matches ${blocked}, which is, or leads to, a path of the job`);
    const globs = unless.length === 0 ? globsOf(pattern) : undefined;
    if (globs && !scope && globs.every((glob) => !glob.startsWith('/'))) return this.#addGlobs(globs, pattern);
    if (pattern.of !== 'file' || (unless.length === 0 && isOpenEnded(pattern)))
      return this.#addRegex({ pattern, unless, scope });
    if (matchesAll(pattern) && !scope && !this.#includeRegexes) {
      this.#includeRegexes = unless.map((each) => checked(`^${needed(regexOf(each))}`));
      return;
    }
    const placed = needed(this.hasLists ? undefined : globs, 'dibs cannot hold this pattern to files alone').flatMap(
      (glob) =>
        glob.startsWith('/')
          ? scope?.some((path) => isWithin(glob, globText(path))) === false
            ? []
            : glob
          : scope!.map((path) => `${globText(path.replace(/\/$/, ''))}/**/${glob}`),
    );
    this.#addGlobs(placed, pattern);
  }

  #addGlobs(globs: string[], { of }: Pattern): void {
    for (const glob of globs) {
      if (of !== 'file') {
        this.#otherGlobs.push(of === 'folder' ? `${glob}/` : glob);
        continue;
      }
      // A glob with a slash first is also read from the top of each path that it does not lead through.
      const others = glob.startsWith('/') ? this.#tops.filter((top) => !isWithin(glob, globText(top))) : [];
      this.#fileGlobs.push(glob, `!${glob}/`, ...others.map((top) => `!${globText(top)}${glob}`));
    }
  }

  #addRegex({ pattern, unless, scope }: Exclusion): void {
    // A regular expression cannot tell a folder from a file, but what is in a folder shows that it is one.
    const ofFolder = pattern.of === 'folder';
    if (ofFolder && this.hasLists) throw new UsageError('it might match a folder that a list names');
    const tried = (each: Pattern): string =>
      ofFolder ? `${needed(regexOf(each, END_OF_FOLDER))}(?=.*/)` : needed(regexOf(each));
    const matches = matcherOf(pattern);
    const spared = ofFolder ? this.#tops.filter((top) => matches(top) || top === '/') : [];
    const guards = [
      ...(scope ? [`(?=${anyOf(scope)})`] : []),
      ...(spared.length > 0 ? [`(?!${anyOf(spared)}[^/]*$)`] : []),
      ...unless.map((each) => `(?!${tried(each)})`),
    ].join('');
    const isPlain = guards === '' && !ofFolder && pattern.syntax === 'regex';
    this.#regexes.push(checked(isPlain ? tried(pattern).slice('.*?(?:'.length, -1) : `^${guards}${tried(pattern)}`));
  }
}
