import { UsageError } from '../../base/errors.js';

/** One Python statement. Nothing in it is ever run. */
export interface Statement {
  line: number;
  /** What it assigns to, if it is an assignment to a name. */
  name?: string;
  /** Present if the statement is a plain `name = literal` outside any block. `None` is null. */
  value?: string | number | null;
}

const TOKEN = new RegExp(
  [
    /(?<blank>[^\S\n]+|\\\n|#[^\n]*)/,
    /(?<prefix>[rubf]{0,2})(?<quote>"""|'''|["'])/,
    /(?<word>[\p{L}\p{N}_.]+)/u,
    /(?<mark>[^])/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'iuy',
);
const ESCAPES: Record<string, string> = { '\n': '', n: '\n', r: '\r', t: '\t', '\\': '\\', '"': '"', "'": "'" };
const BLOCK_WORDS = /^(if|elif|else|for|while|try|except|finally|with|def|class)$/;

interface Token {
  kind: 'text' | 'word' | 'mark';
  text: string;
}

const unescaped = (text: string): string =>
  text.replace(/\\(x[\da-f]{2}|u[\da-f]{4}|[^])/g, (whole, code: string) =>
    code.length > 1 ? String.fromCharCode(parseInt(code.slice(1), 16)) : (ESCAPES[code] ?? whole),
  );

/** Where the text that starts at `from` ends, or -1. */
function closingQuote(source: string, from: number, quote: string): number {
  for (let at = from; at < source.length; at += source[at] === '\\' ? 2 : 1) {
    if (source.startsWith(quote, at)) return at;
    if (source[at] === '\n' && quote.length === 1) break;
  }
  return -1;
}

/** Splits the source into lines as Python does: a line goes on inside brackets and after a backslash. */
function* logicalLines(source: string, file: string): Generator<{ line: number; indent: number; tokens: Token[] }> {
  let at = 0;
  let line = 1;
  let lineStart = 0;
  let depth = 0;
  let open: { line: number; indent: number; tokens: Token[] } | undefined;
  while (at < source.length) {
    TOKEN.lastIndex = at;
    const { blank, prefix = '', quote, word, mark } = TOKEN.exec(source)!.groups!;
    let end = TOKEN.lastIndex;
    const tokens = (): Token[] => {
      open ??= { line, indent: at - lineStart, tokens: [] };
      return open.tokens;
    };
    if (quote) {
      const close = closingQuote(source, end, quote);
      if (close < 0) throw new UsageError(`${file}, line ${line}: a quote is never closed.`);
      const text = source.slice(end, close);
      // An f-string is code and not a literal, so it must not count as text.
      tokens().push({ kind: /f/i.test(prefix) ? 'mark' : 'text', text: /r/i.test(prefix) ? text : unescaped(text) });
      end = close + quote.length;
    } else if (word) {
      tokens().push({ kind: 'word', text: word });
    } else if (mark === '\n') {
      if (depth === 0 && open) yield open;
      if (depth === 0) open = undefined;
      lineStart = end;
    } else if (!blank) {
      depth = Math.max(0, depth + Number('([{'.includes(mark!)) - Number(')]}'.includes(mark!)));
      tokens().push({ kind: 'mark', text: mark! });
    }
    for (; at < end; at++) if (source[at] === '\n') line++;
  }
  if (open && depth > 0) throw new UsageError(`${file}, line ${open.line}: a bracket is never closed.`);
  if (open) yield open;
}

const isMark = (token: Token | undefined, text: string): boolean => token?.kind === 'mark' && token.text === text;

function literalOf(tokens: Token[]): Statement['value'] {
  const inner = isMark(tokens[0], '(') && isMark(tokens.at(-1), ')') ? tokens.slice(1, -1) : tokens;
  if (inner.length > 0 && inner.every(({ kind }) => kind === 'text')) return inner.map(({ text }) => text).join('');
  const word = inner.length === 1 && inner[0]!.kind === 'word' ? inner[0]!.text : '';
  if (/^none$/i.test(word)) return null;
  return /^\d[\d_]*(\.\d*)?(e\d+)?l?$/i.test(word) ? Number(word.replace(/[_l]/gi, '')) : undefined;
}

/**
 * The statements of a Python file. Stray indentation is forgiven, except that what stands in a block counts as not
 * plain: whether it would run cannot be known.
 */
export function statementsIn(source: string, file: string): Statement[] {
  const statements: Statement[] = [];
  let blockIndent = Infinity;
  for (const { line, indent, tokens } of logicalLines(source, file)) {
    if (indent <= blockIndent)
      blockIndent = tokens[0]!.kind === 'word' && BLOCK_WORDS.test(tokens[0]!.text) ? indent : Infinity;
    const inBlock = blockIndent < Infinity;
    const parts: Token[][] = [[]];
    for (const token of tokens) {
      if (isMark(token, ';') || (inBlock && isMark(token, ':'))) parts.push([]);
      else parts.at(-1)!.push(token);
    }
    for (const [first, second, ...rest] of parts) {
      if (!first || (first.kind === 'text' && !second)) continue;
      const isPlain = isMark(second, '=') && !isMark(rest[0], '=');
      const assigns = first.kind === 'word' && (isPlain || (second?.kind === 'mark' && isMark(rest[0], '=')));
      statements.push({
        line,
        name: assigns ? first.text : undefined,
        value: assigns && isPlain && !inBlock ? literalOf(rest) : undefined,
      });
    }
  }
  return statements;
}
