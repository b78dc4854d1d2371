import { IS_WINDOWS } from '../../base/system.js';
import { decodeCharacters, withPlainLineEnds } from '../../base/text.js';
import { slashedFormOf } from '../../base/windows-path.js';

/** How a carriage return stands in a pattern, where it would otherwise pass for the end of the line. */
const CARRIAGE_RETURN = '[\r]';

/**
 * The text of a file of patterns. A Mac keeps a folder's icon in a file named `Icon\r`, and lists for git name that as
 * `Icon\r\r` or `Icon[\r]`. Where every line ends with two carriage returns, the file was only converted twice.
 */
export function decodePatterns(bytes: Uint8Array): string {
  const text = decodeCharacters(bytes);
  const hasOtherEnds = /(?<!\r\r)\n/.test(text);
  const marked = text.replace(/(?<=[^\r\n])\r\r\n/g, (ends, at: number) =>
    hasOtherEnds || text.endsWith('Icon', at) ? `${CARRIAGE_RETURN}\n` : ends,
  );
  return marked.split(CARRIAGE_RETURN).map(withPlainLineEnds).join(CARRIAGE_RETURN);
}

/** On Windows a backslash parts folders, except where it keeps a bracket, a space, or a first `#` or `!`, from having a meaning. */
export function fromWindowsPattern(pattern: string): string {
  const [, not, rest] = /^(!?)(.*)$/s.exec(pattern) as unknown as [string, string, string];
  // From another system, `*\?*` means the names with a question mark. With a slash, it would take nearly all.
  if (/^[*?\\]+$/.test(rest)) return pattern;
  const slashed = rest.replace(/(^\\[#!]|\\[[\] ])|\\/g, (_, kept?: string) => kept ?? '/');
  return not + slashed.replace(/^(?:[a-z]:|\/\/[^/]+\/[^/]+)(?=\/|$)/i, (top) => slashedFormOf(top) ?? top);
}

/** The patterns in a list, without blank lines and comments. Spaces around a line are dropped; `\ ` keeps one. */
export function patternsIn(text: string): string[] {
  const lines = text.split('\n').map((line) => line.trimStart().replace(/(?<![\\\s])\s+$/, ''));
  const patterns = lines.filter((line) => line !== '' && !line.startsWith('#'));
  return IS_WINDOWS ? patterns.map(fromWindowsPattern) : patterns;
}

/** What other tools understand in a pattern, and gitignore takes for part of a name. */
const FOREIGN_SYNTAX: [RegExp, string][] = [
  [/^!?"?(\$\{?HOME\b|%USERPROFILE%)/, 'Write the home folder as ~/'],
  [/(?<!\\)\$(\{\w+\}|(?!RECYCLE\.BIN)[A-Z][A-Z_]{2,}(?=\/|$))|%[A-Z]{3,}%/, 'Variables are not filled in'],
  [/^([-+!] ?)?(sh|fm|re|pp|pf):/, "Borg's prefixes are not read"],
  [/^([-+] |[PR] [/a-z]|(exclude|include) )/, 'Write no rule before it; "!" makes an exception'],
  [/^[ei]:|^\(\?i\)|^\^|\\\.\w+\$$/, 'It is not read as a regular expression'],
  [/(?<!\\)\{[^{}]*,[^{}]*\}/, 'Write each choice in the braces as a pattern of its own'],
  [/^!?[A-Za-z]:\\|\w\\[A-Za-z]{2}/, 'Separate folders with /'],
  [/^!?(["']).*\1$/, 'Leave the quotes out'],
];

/** Undefined unless the pattern looks as if it were written for another tool. */
export function doubtAbout(pattern: string): string | undefined {
  const advice = FOREIGN_SYNTAX.find(([syntax]) => syntax.test(pattern))?.[1];
  return (
    advice && `The pattern ${pattern} is not understood, and matches only names that are spelled just so. ${advice}.`
  );
}

const SYSTEM_FOLDERS =
  /^\/(bin|boot|cdrom|dev|etc|lib|lib32|lib64|media|mnt|net|nix|opt|proc|root|run|sbin|snap|srv|sys|tmp|usr|var|Applications|Library|System|Volumes)(\/|$)/;

/** Whether a pattern looks like a path from the root of the system, as in a list that was made for a whole machine. */
export const namesSystemFolder = (pattern: string): boolean => SYSTEM_FOLDERS.test(pattern);
