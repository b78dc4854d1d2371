import { posix } from 'node:path';
import picomatch from 'picomatch';
import { isWithin, rawOf, rawOfEscaped, rawOfPrinted, type RawPath, segmentsOf, textOf } from '../../base/raw-path.js';
import { STDIN_JOB, WATCHED } from '../format/snapshot.js';

/** What a path that the user types may be relative to. */
export interface PathContext {
  cwd?: string;
  watchedFolder?: string;
}

/** A backslash in typed text may be part of a name, or an escape that dibs printed. Each reading is tried. */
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
  /** Each path that the text may mean. `prefix` is its part before the first wildcard. */
  readonly #paths: { path: RawPath; prefix: RawPath; matches?: (text: string) => boolean }[];
  readonly #name: ((name: RawPath) => boolean) | undefined;

  constructor(
    readonly text: string,
    context: PathContext,
    ignoreCase = false,
  ) {
    const meanings = meaningsOf(text, context);
    // `.` could also mean the top of the snapshot, which would match everything. Here it means only the current folder.
    const isHere = segmentsOf(text).length === 0 && !text.startsWith('/') && context.cwd !== undefined;
    this.#paths = (isHere ? meaningsOf(context.cwd!, context) : meanings).map((path) => {
      const { isGlob, base } = picomatch.scan(textOf(path));
      const prefix = segmentsOf(path).slice(0, isGlob ? segmentsOf(base).length : undefined);
      return {
        path,
        prefix: ignoreCase ? '' : prefix.join('/'),
        matches: isGlob || ignoreCase ? globOf(textOf(path), ignoreCase) : undefined,
      };
    });
    const bare = text.replace(/\/+$/, '');
    if (bare === '' || bare === '.' || bare.includes('/')) return;
    const matches = globOf(bare, ignoreCase);
    const names = readings.map((read) => read(bare));
    this.#name = (name) => names.includes(name) || matches(textOf(name));
  }

  matches(path: RawPath, name: RawPath): boolean {
    const found =
      this.#name?.(name) ||
      this.#paths.some((each) => each.path === path || each.path === '' || each.matches?.(textOf(path)));
    if (found) this.used = true;
    return !!found;
  }

  mayMatchBelow(folder: RawPath): boolean {
    return !!this.#name || this.#paths.some(({ prefix }) => isWithin(prefix, folder) || isWithin(folder, prefix));
  }
}
