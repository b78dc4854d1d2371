import { homedir } from 'node:os';
import { setFlagsFromString } from 'node:v8';
import { type Context, createContext, Script } from 'node:vm';
import ignore, { type Ignore } from 'ignore';
import { SECOND } from '../../base/clock.js';
import { codeOf, DibsError } from '../../base/errors.js';
import { isWithin, joinRaw, type RawPath, segmentsOf, slashedTextOf, withSlashes } from '../../base/raw-path.js';
import { IS_WINDOWS } from '../../base/system.js';
import type { Entry } from '../format/entry.js';
import { type PathRegex, pathRegex } from './path-regex.js';
import { patternsIn } from './pattern-lists.js';

/** Which files a backup takes. */
export interface Selection {
  /** Patterns with the rules of gitignore, read from the top of each source, or from the root of the file system. */
  exclude: string[];
  /** Regular expressions, looked for in the whole path. */
  excludeRegex?: string[];
  /** With either of these, only files that match, or lie in a folder that does, are taken. Exclusions still hold. */
  include?: string[];
  includeRegex?: string[];
  /** Leave out what is in a folder with a CACHEDIR.TAG. */
  excludeCaches: boolean;
  maxFileBytes?: number;
  oneFileSystem: boolean;
  /** Paths that were asked for besides a source that covers them. They are taken whatever would leave them out. */
  named?: string[];
}

const matcherOf = (patterns: string[]): Ignore =>
  ignore({ ignorecase: IS_WINDOWS, allowRelativePaths: true }).add(patterns);

/** The `ignore` library caches its answer for every path. To bound that memory, a matcher is replaced this often. */
const TESTS_BETWEEN_RESETS = 10_000;

/** One list of gitignore patterns, from the config or a `.dibsignore`, and the folder that they are relative to. */
class Layer {
  #matcher: Ignore | undefined;
  #tests = 0;

  constructor(
    private readonly base: RawPath,
    private readonly patterns: string[],
  ) {}

  test(path: RawPath, isFolder: boolean): ReturnType<Ignore['test']> {
    if (++this.#tests % TESTS_BETWEEN_RESETS === 0) this.#matcher = undefined;
    this.#matcher ??= matcherOf(this.patterns);
    return this.#matcher.test(this.#relative(path) + (isFolder ? '/' : ''));
  }

  /**
   * Adds an exception for a folder that a deeper layer has let back in. Without it, this layer would still exclude
   * everything in the folder, because in gitignore's rules an excluded folder excludes all its contents.
   */
  unignore(folder: RawPath): void {
    if (!this.test(folder, true).ignored) return;
    this.patterns.push(`!/${this.#relative(folder).replace(/[\\*?[]/g, '\\$&')}/`);
    this.#matcher = undefined;
  }

  #relative(path: RawPath): string {
    return slashedTextOf(path.slice(joinRaw(this.base, '').length));
  }
}

/**
 * Makes an absolute pattern relative to `folder`: from `/home/me`, `/home/m?/build` becomes `/build`. Undefined if the
 * pattern does not lead into the folder.
 */
function rebasePattern(folder: RawPath, pattern: string): string | undefined {
  const not = pattern.startsWith('!') ? '!' : '';
  const [start, ...steps] = pattern.slice(not.length).split('/');
  if (start !== '') return undefined;
  for (const [depth, name] of segmentsOf(slashedTextOf(folder)).entries()) {
    const step = steps[0] ?? '';
    if (step === '**' && depth > 0) break;
    if (step !== name && (depth === 0 || !matcherOf([`/${step}`]).ignores(name))) return undefined;
    steps.shift();
  }
  return steps[0] ? `${not}/${steps.join('/')}` : undefined;
}

/** The patterns of the config, with `./` read as the top of the source and `~/` as the home folder. */
function patternsOf(written: string[] = []): string[] {
  return written
    .flatMap(patternsIn)
    .map((line) =>
      line.replace(/^(!?)([.~])\//, (_, not: string, from) => `${not}${from === '~' ? withSlashes(homedir()) : ''}/`),
    );
}

/** The same selection, with `~/` standing for another home folder. */
export function inHome(selection: Selection, home: string | undefined): Selection {
  const moved = (written: string[]): string[] =>
    written.flatMap(patternsIn).map((line) => line.replace(/^(!?)~\//, (_, not: string) => `${not}${home ?? '~'}/`));
  return { ...selection, exclude: moved(selection.exclude), include: selection.include && moved(selection.include) };
}

const LINEAR_FLAG = 'l';
const MATCH_TIMEOUT_MS = SECOND / 2;
const MATCH = new Script('match()');
let matching: Context | undefined;

/** Whether V8 can change to its linear engine, which knows no look-arounds, back-references or large counts. */
function isLinear(text: string): boolean {
  setFlagsFromString('--enable-experimental-regexp-engine');
  try {
    return !!RegExp(text.replace(/^\(\?i\)|\[:[a-z]+:\]/g, '.'), LINEAR_FLAG);
  } catch {
    return false;
  }
}

/**
 * Runs a match, and returns undefined if it takes too long. Only the timeout of a `vm` script can stop a running match.
 * That starts a thread each time, so it is used only for patterns that the linear engine cannot take.
 */
function withTimeout(match: () => boolean): boolean | undefined {
  try {
    const context = Object.assign((matching ??= createContext()), { match });
    return MATCH.runInContext(context, { timeout: MATCH_TIMEOUT_MS }) as boolean;
  } catch (error) {
    if (codeOf(error) !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
    return undefined;
  }
}

/**
 * Combines regular expressions into one test that cannot hang. If a match times out it throws, because to guess would
 * be to take or drop a file wrongly.
 */
function anyOf(texts: string[] = []): PathRegex | undefined {
  if (texts.length === 0) return undefined;
  const regexes = texts.map(pathRegex);
  let tried = 0;
  const test = (path: string): boolean =>
    regexes.some((regex, index) => {
      tried = index;
      return regex.test(path);
    });
  if (texts.every(isLinear)) return { test };
  return {
    test(path) {
      // It gets a second try, because the first may have timed out only because the machine was suspended or stalled.
      const found = withTimeout(() => test(path)) ?? withTimeout(() => test(path));
      if (found !== undefined) return found;
      throw new DibsError(
        `The regular expression "${texts[tried]}" takes too long on ${path}.\nWrite it without look-arounds, back-references and large counts.`,
      );
    },
  };
}

/** Why a name is left out. A `pattern` is as it was applied, relative to the source. */
export type Exclusion = { by: 'size' | 'regex' | 'include' | 'folder' } | { by: 'pattern'; pattern: string };

/** The paths of `Selection.named`, and the folders above them. */
interface Named {
  paths: Set<string>;
  ways: Set<string>;
}
const namedBySelection = new WeakMap<Selection, Named>();

function namedIn(selection: Selection): Named {
  const known = namedBySelection.get(selection);
  if (known) return known;
  const named = { paths: new Set(selection.named), ways: new Set<string>() };
  for (const path of named.paths)
    for (let end = path.lastIndexOf('/'); end > 0; end = path.lastIndexOf('/', end - 1))
      named.ways.add(path.slice(0, end));
  namedBySelection.set(selection, named);
  return named;
}

/** The rules that no `.dibsignore` overrides. */
interface FixedRules {
  source: RawPath;
  /** The source, or the followed link, that this folder lies in. */
  top: RawPath;
  /** This folder is left out, and is entered only for what was named in it. */
  isLeftOut?: boolean;
  excludeRegex: PathRegex | undefined;
  includeRegex: PathRegex | undefined;
  include: Layer[];
}

const layersOf = (base: RawPath, patterns: string[]): Layer[] =>
  patterns.length > 0 ? [new Layer(base, patterns)] : [];

function isIncluded({ source, include, includeRegex }: FixedRules, path: RawPath): boolean {
  if ((include.length === 0 && !includeRegex) || include.some((layer) => layer.test(path, false).ignored)) return true;
  for (let end = path.length; includeRegex && end >= source.length; end = path.lastIndexOf('/', end - 1))
    if (includeRegex.test(slashedTextOf(path.slice(0, end)))) return true;
  return false;
}

/** The rules in force in one folder. A deeper `.dibsignore` overrides a higher one, and those override the config. */
export class SelectionRules {
  private constructor(
    readonly selection: Selection,
    private readonly layers: Layer[],
    private readonly fixed: FixedRules,
  ) {}

  static forSource(selection: Selection, source: RawPath): SelectionRules {
    const layers = (written?: string[]): Layer[] =>
      layersOf(
        source,
        patternsOf(written).map((pattern) => rebasePattern(source, pattern) ?? pattern),
      );
    // A pattern that names the source, or a folder above it, takes all of it.
    const folded = (text: string): string => (IS_WINDOWS ? text.toLowerCase() : text);
    const takesAll = patternsOf(selection.include).some(
      (pattern) =>
        pattern.startsWith('/') && isWithin(folded(slashedTextOf(source)), folded(pattern).replace(/\/+$/, '') || '/'),
    );
    return new SelectionRules(selection, layers(selection.exclude), {
      source,
      top: source,
      excludeRegex: anyOf(selection.excludeRegex),
      includeRegex: anyOf(selection.includeRegex),
      include: layers(
        takesAll ? ['*', ...selection.include!.filter((each) => each.startsWith('!'))] : selection.include,
      ),
    });
  }

  /** The rules below a followed link. Patterns that name the link's real target apply there too. */
  behindLink(link: RawPath, real: RawPath = link): SelectionRules {
    const { selection, fixed } = this;
    const layers = (written?: string[]): Layer[] =>
      layersOf(
        link,
        patternsOf(written).flatMap((pattern) => rebasePattern(real, pattern) ?? []),
      );
    return new SelectionRules(selection, this.layers.toSpliced(-1, 0, ...layers(selection.exclude)), {
      ...fixed,
      top: link,
      include: [...fixed.include, ...layers(selection.include)],
    });
  }

  get top(): RawPath {
    return this.fixed.top;
  }

  withIgnoreFile(folder: RawPath, patterns: string[]): SelectionRules {
    return new SelectionRules(this.selection, [new Layer(folder, [...patterns]), ...this.layers], this.fixed);
  }

  /** The rules in a folder whose contents are left out. */
  leavingAllOut(): SelectionRules {
    return new SelectionRules(this.selection, [], { ...this.fixed, isLeftOut: true });
  }

  isNamed(path: RawPath): boolean {
    const { paths } = namedIn(this.selection);
    return paths.size > 0 && paths.has(slashedTextOf(path));
  }

  /** For a path that these rules leave out: the rules within it, if it must be taken because of what was named. */
  despiteExclusion(path: RawPath): SelectionRules | undefined {
    if (this.isNamed(path)) return SelectionRules.forSource(this.selection, path);
    const { ways } = namedIn(this.selection);
    return ways.size > 0 && ways.has(slashedTextOf(path)) ? this.leavingAllOut() : undefined;
  }

  /** Whether the file system that is mounted there is left out. */
  excludesMount(mount: RawPath): boolean {
    return this.selection.oneFileSystem && !this.despiteExclusion(mount);
  }

  exclusionOf(path: RawPath, entry: Entry | undefined): Exclusion | undefined {
    if (this.fixed.isLeftOut) return { by: 'folder' };
    if (entry && entry.size > (this.selection.maxFileBytes ?? Infinity)) return { by: 'size' };
    const isFolder = entry?.type === 'folder';
    if (this.fixed.excludeRegex?.test(slashedTextOf(path))) return { by: 'regex' };
    // `include` drops only what is known not to be a folder. A name that could not be examined may be a folder with
    // wanted files in it, so it stays and is reported.
    if (entry && !isFolder && !isIncluded(this.fixed, path)) return { by: 'include' };
    for (const [depth, layer] of this.layers.entries()) {
      const { ignored, unignored, rule } = layer.test(path, isFolder);
      if (ignored) return { by: 'pattern', pattern: rule?.pattern ?? '' };
      if (!unignored) continue;
      if (isFolder) for (const higher of this.layers.slice(depth + 1)) higher.unignore(path);
      break;
    }
    return undefined;
  }
}
