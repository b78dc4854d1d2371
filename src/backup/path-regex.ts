import { setFlagsFromString } from 'node:v8';
import { reasonOf, UsageError } from '../base/errors.js';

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

/** A JavaScript regular expression that may also have classes such as `[[:digit:]]`, and `(?i)` first to ignore case. */
export function pathRegex(text: string): RegExp {
  // One name must not hang the daemon: past some backtracking, V8 then changes to an engine that takes linear time.
  setFlagsFromString('--enable-experimental-regexp-engine-on-excessive-backtracks');
  const source = text.replace(/^\(\?i\)/, '').replace(/\[:([a-z]+):\]/g, (all, name: string) => {
    return Object.hasOwn(POSIX_CLASSES, name) ? POSIX_CLASSES[name]! : all;
  });
  if (source.trim() === '') throw new UsageError('A regular expression is empty, and would match everything.');
  try {
    return new RegExp(source, text.startsWith('(?i)') ? 'is' : 's');
  } catch (error) {
    throw new UsageError(`"${text}" is not a regular expression: ${reasonOf(error).split(': ').at(-1)}.`);
  }
}
