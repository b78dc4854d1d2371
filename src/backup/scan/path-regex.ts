import { setFlagsFromString } from 'node:v8';
import { reasonOf, UsageError } from '../../base/errors.js';

const POSIX_CLASSES: Record<string, string> = {
  alpha: 'A-Za-z',
  digit: '0-9',
  alnum: 'A-Za-z0-9',
  upper: 'A-Z',
  lower: 'a-z',
  xdigit: '0-9A-Fa-f',
  space: '\\s',
  blank: ' \\t',
  punct: '!-/:-@\\[-`{-~',
  print: ' -~',
  graph: '!-~',
  cntrl: '\\x00-\\x1f\\x7f',
};

export type PathRegex = Pick<RegExp, 'test'>;

const lowerCode = (hex: string): string =>
  `\\u${String.fromCharCode(parseInt(hex, 16)).toLowerCase().charCodeAt(0).toString(16).padStart(4, '0')}`;

/**
 * Puts a pattern in lower case, to match against a path in lower case: V8's linear engine does not take the `i` flag.
 * Escapes such as `\D` keep their case.
 */
const inLowerCase = (source: string): string =>
  source.replace(/\\(x[\da-fA-F]{2}|u[\da-fA-F]{4})|\\[^]|([^\\]+)/g, (escape, code?: string, plain?: string) =>
    code ? lowerCode(code.slice(1)) : (plain?.toLowerCase() ?? escape),
  );

/** A JavaScript regular expression that may also have classes such as `[[:digit:]]`, and `(?i)` first to ignore case. */
export function pathRegex(text: string): PathRegex {
  // A pattern that backtracks badly on one name must not hang the daemon. With this flag, V8 gives up backtracking
  // after a while and switches to an engine that takes linear time.
  setFlagsFromString('--enable-experimental-regexp-engine-on-excessive-backtracks');
  const source = text.replace(/^\(\?i\)/, '').replace(/\[:([a-z]+):\]/g, (all, name: string) => {
    return Object.hasOwn(POSIX_CLASSES, name) ? POSIX_CLASSES[name]! : all;
  });
  if (source.trim() === '') throw new UsageError('A regular expression is empty, and would match everything.');
  try {
    if (!text.startsWith('(?i)')) return new RegExp(source, 's');
    const lower = new RegExp(inLowerCase(source), 's');
    return { test: (path) => lower.test(path.toLowerCase()) };
  } catch (error) {
    throw new UsageError(`"${text}" is not a regular expression: ${reasonOf(error).split(': ').at(-1)}.`);
  }
}
