import { posix } from 'node:path';
import picomatch from 'picomatch';
import { isWithin, rawOf, rawOfEscaped, rawOfPrinted, type RawPath, segmentsOf, textOf } from '../../base/raw-path.js';
import { STDIN_JOB, WATCHED } from '../format/snapshot.js';

/** Where the user stands, for making sense of the paths that they type. */
export interface PathContext {
  cwd?: string;
  watchedFolder?: string;
}

const readings = [rawOf, rawOfEscaped, rawOfPrinted];

/** The paths in a snapshot that typed text may mean, likeliest first. */
export function meaningsOf(text: string, { cwd, watchedFolder }: PathContext): RawPath[] {
  const absolute = posix.resolve(cwd ?? '/', text);
  const inWatched =
    watchedFolder && isWithin(absolute, watchedFolder) ? [WATCHED + absolute.slice(watchedFolder.length)] : [];
  const fromCwd = [...inWatched, absolute];
  const fromTop = [text, `${WATCHED}/${text}`];
  const relative = /^\.\.?(\/|$)/.test(text) ? [...fromCwd, ...fromTop] : [text, ...fromCwd, ...fromTop];
  const texts = text.startsWith('/') ? [...inWatched, text] : relative;
  return [...new Set(readings.flatMap((read) => texts.map(read)).map((path) => segmentsOf(path).join('/')))];
}

/** How a path in a snapshot is shown: sources other than the watched folder stand under their absolute path. */
export function shownPath(path: RawPath, job: string): RawPath {
  return job === WATCHED || job === STDIN_JOB ? path : `/${path}`;
}

function globOf(pattern: string, ignoreCase: boolean): (text: string) => boolean {
  return pattern === ''
    ? () => true
    : picomatch(pattern, { dot: true, nonegate: true, flags: ignoreCase ? 'si' : 's' });
}

/** A path or a glob. Without a slash it also matches a name at any depth. A folder stands for all that is in it. */
export class PathPattern {
  /** Whether anything has matched yet. */
  used = false;
  readonly #paths: { path: RawPath; fixed: RawPath; matches?: (text: string) => boolean }[];
  readonly #name: ((name: RawPath) => boolean) | undefined;

  constructor(
    readonly text: string,
    whereabouts: PathContext,
    ignoreCase = false,
  ) {
    // As a pattern, `.` is the current folder alone: the top of the snapshot would take everything.
    const meanings = meaningsOf(text, whereabouts);
    const isHere = segmentsOf(text).length === 0 && !text.startsWith('/') && whereabouts.cwd !== undefined;
    this.#paths = (isHere ? meaningsOf(whereabouts.cwd!, whereabouts) : meanings).map((path) => {
      const { isGlob, base } = picomatch.scan(textOf(path));
      const fixed = segmentsOf(path).slice(0, isGlob ? segmentsOf(base).length : undefined);
      return {
        path,
        fixed: ignoreCase ? '' : fixed.join('/'),
        matches: isGlob || ignoreCase ? globOf(textOf(path), ignoreCase) : undefined,
      };
    });
    const bare = text.replace(/\/+$/, '');
    if (bare === '' || bare === '.' || bare.includes('/')) return;
    const [matches, names] = [globOf(bare, ignoreCase), readings.map((read) => read(bare))];
    this.#name = (name) => names.includes(name) || matches(textOf(name));
  }

  matches(path: RawPath, name: RawPath): boolean {
    const found =
      this.#name?.(name) ||
      this.#paths.some((each) => each.path === path || each.path === '' || each.matches?.(textOf(path)));
    return found ? (this.used = true) : false;
  }

  mayMatchBelow(folder: RawPath): boolean {
    return !!this.#name || this.#paths.some(({ fixed }) => isWithin(fixed, folder) || isWithin(folder, fixed));
  }
}
