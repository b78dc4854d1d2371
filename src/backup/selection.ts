import ignore, { type Ignore } from 'ignore';
import { type RawPath, textOf } from '../base/raw-path.js';
import { decodeText } from '../base/text.js';
import type { Entry } from './entry.js';

/** Which files a backup takes. */
export interface Selection {
  /** Patterns with the rules of gitignore, read from the top of each source, or from the root of the file system. */
  exclude: string[];
  /** Leave out what is in a folder with a CACHEDIR.TAG. */
  excludeCaches: boolean;
  maxFileBytes?: number;
  oneFileSystem: boolean;
}

export const EVERYTHING: Selection = { exclude: [], excludeCaches: false, oneFileSystem: false };

/** The lines of a list that count. Spaces around a line are taken as slips; `\ ` keeps one. */
export function patternsIn(text: string): string[] {
  const lines = text.split('\n').map((line) => line.trimStart().replace(/(?<![\\\s])\s+$/, ''));
  return lines.filter((line) => line !== '' && !line.startsWith('#'));
}

interface Layer {
  /** The folder that the patterns are read from. */
  base: RawPath;
  patterns: Ignore;
}

const layerOf = (base: RawPath, patterns: string[]): Layer => ({
  base: base.endsWith('/') ? base : `${base}/`,
  patterns: ignore({ ignorecase: false, allowRelativePaths: true }).add(patterns),
});

/** Answers are cached by the library for each path, so the cache is emptied now and then. */
const TESTS_BETWEEN_RESETS = 10_000;

/** The rules in force in one folder. A deeper `.dibsignore` overrides a higher one, and those override the config. */
export class Rules {
  #tests = 0;

  private constructor(
    readonly selection: Selection,
    private readonly layers: Layer[],
  ) {}

  static forSource(selection: Selection, source: RawPath): Rules {
    const patterns = selection.exclude.flatMap(patternsIn);
    if (patterns.length === 0) return new Rules(selection, []);
    // A pattern that spells out the way to the source, as `/home/me/src/build` does, is read from there on.
    const top = `${textOf(source).replace(/\/$/, '')}/`;
    const local = patterns.map((pattern) => {
      const [not, rest] = pattern.startsWith('!') ? ['!', pattern.slice(1)] : ['', pattern];
      return rest.startsWith(top) ? `${not}/${rest.slice(top.length)}` : pattern;
    });
    return new Rules(selection, [layerOf(source, local)]);
  }

  withIgnoreFile(folder: RawPath, bytes: Uint8Array): Rules {
    return new Rules(this.selection, [layerOf(folder, patternsIn(decodeText(bytes))), ...this.layers]);
  }

  excludes(path: RawPath, entry: Entry | undefined): boolean {
    if (entry && entry.size > (this.selection.maxFileBytes ?? Infinity)) return true;
    if (++this.#tests % TESTS_BETWEEN_RESETS === 0) for (const { patterns } of this.layers) patterns.add('!\0');
    const relativeTo = (base: RawPath): string =>
      textOf(path.slice(base.length)) + (entry?.type === 'folder' ? '/' : '');
    for (const [depth, { base, patterns }] of this.layers.entries()) {
      const { ignored, unignored } = patterns.test(relativeTo(base));
      if (ignored) return true;
      if (!unignored) continue;
      // The higher layers must learn that the folder is back in, or they would exclude all that is in it.
      for (const higher of entry?.type === 'folder' ? this.layers.slice(depth + 1) : []) {
        const relative = relativeTo(higher.base);
        if (higher.patterns.ignores(relative)) higher.patterns.add(`!/${relative.replace(/[\\*?[]/g, '\\$&')}`);
      }
      break;
    }
    return false;
  }
}
