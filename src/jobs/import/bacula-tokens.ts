import { readdir, realpath, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { KiB, MiB } from '../../base/bytes.js';
import { codeOf, reasonOf, UsageError } from '../../base/errors.js';
import { readUserFile } from '../../base/text.js';
import { decodeLines } from './decode-lines.js';
import { type Place, placeText } from './left-out.js';

/** For a config with all that it includes. */
export const BACULA_LIMITS = {
  bytes: 4 * MiB,
  tokens: 500_000,
  valueLength: 8 * KiB,
  files: 5000,
  includeDepth: 16,
  nesting: 16,
} as const;

export interface Token extends Place {
  /** `end` is a line's end or `;`. `command` is an `@|` include, whose text is dropped unread. */
  kind: 'word' | 'quoted' | '{' | '}' | '=' | ',' | 'end' | 'command';
  text: string;
  /** A blank came before it. */
  spaced: boolean;
}

const BLANKS = /[^\S\n]+|#[^\n]*/y;
const WORD = /[^\s={};,#"][^\s={};,#]*/y;
const REST_OF_LINE = /[^\n]*/y;

/** A cursor in the text of one file, which counts lines. */
class Source {
  #at = 0;
  line = 1;

  constructor(
    readonly file: string,
    private readonly text: string,
  ) {}

  get next(): string | undefined {
    return this.text[this.#at];
  }

  step(): void {
    if (this.text[this.#at] === '\n') this.line++;
    this.#at++;
  }

  /** @param pattern Sticky, and within one line. */
  take(pattern: RegExp): string {
    pattern.lastIndex = this.#at;
    const found = pattern.exec(this.text)?.[0] ?? '';
    this.#at += found.length;
    return found;
  }

  /** A backslash makes the next character plain, and the text may go on over lines. */
  quoted(): string {
    const { line } = this;
    const parts: string[] = [];
    for (this.step(); this.next !== '"'; this.step()) {
      if (this.next === '\\') this.step();
      if (this.next === undefined) throw new UsageError(`${this.file}, line ${line}: a quote is never closed.`);
      if (this.next !== '\n') parts.push(this.next);
    }
    this.step();
    return parts.join('');
  }
}

/** Collects the tokens of a file and of all that it includes, within BACULA_LIMITS. */
class Reader {
  readonly tokens: Token[] = [];
  #bytesLeft: number = BACULA_LIMITS.bytes;
  #filesLeft: number = BACULA_LIMITS.files;

  /** @param within The real paths of the files that are open, outermost first. */
  async read(file: string, within: string[], from?: Place): Promise<void> {
    const refuse = (reason: string): UsageError => new UsageError(`${from ? placeText(from) : file}: ${reason}`);
    // A pipe may be given on the command line, but one that is included could keep us waiting for ever.
    const isFile = await stat(file).then(
      (stats) => stats.isFile(),
      (cause: unknown) => {
        if (from) throw refuse(`cannot include ${file}: ${reasonOf(cause)}.`);
      },
    );
    if (from && !isFile) throw refuse(`cannot include ${file}: it is not a plain file.`);
    const real = await realpath(file).catch(() => file);
    if (within.includes(real)) throw refuse(`${file} includes itself.`);
    if (within.length > BACULA_LIMITS.includeDepth)
      throw refuse(`includes go more than ${BACULA_LIMITS.includeDepth} deep.`);
    this.#filesLeft--;
    if (this.#filesLeft < 0) throw refuse(`more than ${BACULA_LIMITS.files} files are included.`);
    const size = isFile ? Math.min((await stat(file)).size, BACULA_LIMITS.bytes) : BACULA_LIMITS.bytes;
    const bytes = await readUserFile(file, 'Bacula config', size);
    this.#bytesLeft -= bytes.length;
    if (this.#bytesLeft < 0) throw refuse(`the files come to more than ${BACULA_LIMITS.bytes} bytes.`);
    await this.#scan(new Source(file, decodeLines(bytes)), [...within, real]);
  }

  async #scan(source: Source, within: string[]): Promise<void> {
    for (;;) {
      let spaced = false;
      while (source.take(BLANKS)) spaced = true;
      const { next, file, line } = source;
      const add = (kind: Token['kind'], text = ''): unknown => this.tokens.push({ kind, text, spaced, file, line });
      if (this.tokens.length >= BACULA_LIMITS.tokens)
        throw new UsageError(
          `${placeText(source)}: there are more than ${BACULA_LIMITS.tokens} words, marks and lines.`,
        );
      if (next === undefined) return void add('end');
      if (next === '"') add('quoted', source.quoted());
      else if (!'@{}=,;\n'.includes(next)) add('word', source.take(WORD));
      else {
        source.step();
        if (next !== '@') add(next === ';' || next === '\n' ? 'end' : (next as Token['kind']), next);
        else if (!(await this.#include(source, within))) add('command');
      }
    }
  }

  /** False for a command. A relative name is taken from the including file's folder. */
  async #include(source: Source, within: string[]): Promise<boolean> {
    const from = { file: source.file, line: source.line };
    source.take(/[^\S\n]*/y);
    const isCommand = source.take(/\|/y) !== '';
    const name = source.next === '"' ? source.quoted() : source.take(isCommand ? REST_OF_LINE : WORD);
    if (isCommand || name.trimStart().startsWith('|')) return false;
    if (name === '') throw new UsageError(`${placeText(from)}: @ needs the name of a file.`);
    await this.read(resolve(dirname(source.file), name), within, from);
    return true;
  }
}

const MAIN_NAMES = ['bacula-dir.conf', 'bareos-dir.conf', 'bareos-dir.d'];

/**
 * The files of a config. Bareos keeps each resource in a file of its own, as `bareos-dir.d/KIND/NAME.conf`, and reads
 * that folder only if there is no `bareos-dir.conf`.
 */
async function filesOfConfig(path: string): Promise<string[]> {
  const namesIn = (folder: string): Promise<string[]> =>
    readdir(folder).then(
      (names) => names.filter((name) => !name.startsWith('.')).sort(),
      (cause: unknown) => {
        if (codeOf(cause) === 'ENOTDIR') return [];
        throw new UsageError(`Cannot read the folder ${folder}: ${reasonOf(cause)}.`, { cause });
      },
    );
  if (!(await stat(path).catch(() => undefined))?.isDirectory()) return [path];
  const names = await namesIn(path);
  const main = MAIN_NAMES.find((name) => names.includes(name));
  if (main) return filesOfConfig(join(path, main));
  const files: string[] = [];
  for (const kind of names.slice(0, BACULA_LIMITS.files))
    for (const name of await namesIn(join(path, kind))) if (name.endsWith('.conf')) files.push(join(path, kind, name));
  if (files.length > 0) return files;
  throw new UsageError(`The folder ${path} has no bacula-dir.conf, and no files such as job/NAME.conf.`);
}

/** The tokens of a Bacula config, with its `@file` includes in their places. Nothing is ever run. */
export async function readTokens(path: string): Promise<Token[]> {
  const reader = new Reader();
  for (const file of await filesOfConfig(path))
    await reader.read(file, [], file === path ? undefined : { file: path, line: 1 });
  return reader.tokens;
}
