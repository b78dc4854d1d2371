import { UsageError } from '../../base/errors.js';
import { BACULA_LIMITS, readTokens, type Token } from './bacula-tokens.js';
import { type Place, placeText } from './left-out.js';

/** The key of an `@|command` include. */
export const COMMAND_INCLUDE = '@|';

/** `Name = value`, or a block such as a resource. */
export interface Directive extends Place {
  /** In lower case and without spaces, which is how Bacula compares keywords. */
  key: string;
  /** As it was written. */
  keyword: string;
  /** All after the first `=`, without its quotes. */
  value: string;
  /** The same in parts: each word, quoted text, `=` and `,`. */
  words: string[];
  /** The same, cut at each comma that is not in quotes. */
  items: string[];
  /** What is between the braces. */
  body?: Directive[];
  /** The last directive of each key in `body`. `oneIn` builds it at its first look-up. */
  lastByKey?: Map<string, Directive>;
}

export const keyOf = (keyword: string): string => keyword.replace(/\s/g, '').toLowerCase();

const textOf = (tokens: Token[]): string =>
  tokens.map(({ text, spaced }, index) => (spaced && index > 0 ? ` ${text}` : text)).join('');

function itemsOf(tokens: Token[]): string[] {
  const items: Token[][] = [[]];
  for (const token of tokens) {
    if (token.kind === ',') items.push([]);
    else items.at(-1)!.push(token);
  }
  return items.filter(({ length }) => length > 0).map(textOf);
}

/** No message quotes the file, since any word in it may be a password. */
const mistake = (place: Place, what: string): UsageError => new UsageError(`${placeText(place)}: ${what}.`);

/** Turns tokens into a tree of directives. */
class Parser {
  #at = 0;

  constructor(private readonly tokens: Token[]) {}

  block(opening: Place | undefined, depth: number): Directive[] {
    if (depth > BACULA_LIMITS.nesting)
      throw mistake(opening!, `blocks are nested more than ${BACULA_LIMITS.nesting} deep`);
    const directives: Directive[] = [];
    for (;;) {
      this.#takeWhile('end');
      const token = this.tokens[this.#at];
      if (!token) {
        if (opening) throw mistake(opening, 'this block has no closing }');
        return directives;
      }
      const { file, line } = token;
      if (this.#take('}')) {
        if (!opening) throw mistake(token, 'this } closes nothing');
        return directives;
      }
      directives.push(
        this.#take('command')
          ? { file, line, key: COMMAND_INCLUDE, keyword: COMMAND_INCLUDE, value: '', words: [], items: [] }
          : this.#directive({ file, line }, depth),
      );
    }
  }

  #directive(place: Place, depth: number): Directive {
    const keyword = textOf(this.#takeWhile('word'));
    if (!/^[a-z][\w ]{0,79}$/i.test(keyword)) throw mistake(place, 'a keyword, such as Job or Name, should come here');
    const named = { ...place, keyword, key: keyOf(keyword) };
    const hasEquals = this.#take('=');
    const afterEquals = this.#at;
    this.#takeWhile('end');
    if (this.#take('{')) return { ...named, value: '', words: [], items: [], body: this.block(place, depth + 1) };
    if (depth === 0) throw mistake(place, 'a resource, such as Job { ... }, should come here');
    if (!hasEquals) throw mistake(place, '= or { should follow the keyword');
    // A value must start on the keyword's line, so we go back to just after the `=`. The exception is a value that
    // comes from an included file, which may start with comments and empty lines.
    if (this.tokens[afterEquals]?.file === place.file) this.#at = afterEquals;
    const parts = this.#takeWhile('word', 'quoted', '=', ',');
    // A value that ends in a comma goes on in the next line.
    while (parts.at(-1)?.kind === ',' && this.#takeWhile('end').length > 0)
      for (const part of this.#takeWhile('word', 'quoted', '=', ',')) parts.push(part);
    if (this.tokens[this.#at]?.kind === '{') throw mistake(place, 'a value cannot have a { unless it is in quotes');
    const value = textOf(parts);
    if (value.length > BACULA_LIMITS.valueLength)
      throw mistake(place, `a value is longer than ${BACULA_LIMITS.valueLength} characters`);
    return { ...named, value, words: parts.map(({ text }) => text), items: itemsOf(parts) };
  }

  #take(kind: Token['kind']): boolean {
    if (this.tokens[this.#at]?.kind !== kind) return false;
    this.#at++;
    return true;
  }

  #takeWhile(...kinds: Token['kind'][]): Token[] {
    const from = this.#at;
    while (this.#at < this.tokens.length && kinds.includes(this.tokens[this.#at]!.kind)) this.#at++;
    return this.tokens.slice(from, this.#at);
  }
}

/** The resources of a Bacula config. @throws UsageError, which names the file and line. */
export async function readBacula(file: string): Promise<Directive[]> {
  return new Parser(await readTokens(file)).block(undefined, 0);
}
