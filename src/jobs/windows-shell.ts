import { UsageError } from '../base/errors.js';

const FACT = /%(DIBS_[A-Z_]+)%/gi;
const withoutQuotes = (line: string): string => line.replace(/\^.|"[^"]*"/gs, '_');
const linesOf = (text: string): string[] => text.split(/\r?\n/).filter((line) => line.trim() !== '');

/** cmd.exe takes one line, in which these would swallow the lines that are joined on after them. */
function checkCanBeJoined(lines: string[]): void {
  if (lines.slice(0, -1).some((line) => /(^|[&|(])[\s@]*(:|(if|for|rem)\b)/i.test(withoutQuotes(line))))
    throw new UsageError(
      'The command has more lines after one with if, for, rem or a label, and cmd.exe would skip them. Put it into a .cmd file, and name that.',
    );
}

/** @throws UsageError if a part of the line could fail unnoticed. cmd.exe reports only how the last part ended. */
export function checkIsStrictOnWindows(line: string): void {
  if (/(?<![|&<>])[|&](?![|&])/.test(withoutQuotes(line)))
    throw new UsageError(
      'The command has a | or a single &, and cmd.exe would not tell if the part before that failed. Join its parts with &&, or leave the pipe out: dibs compresses by itself.',
    );
}

/**
 * The program and arguments that have cmd.exe run a line. They must be passed on verbatim. It would read `%DIBS_MESSAGE%`
 * as part of the command, with whatever a file's name has put there, so that becomes `!DIBS_MESSAGE!`, which stays text.
 * @param isStrict It fails if any part does.
 */
export function windowsShellFor(text: string, isStrict: boolean): string[] {
  if (isStrict) checkIsStrictOnWindows(text);
  checkCanBeJoined(linesOf(text));
  const line = linesOf(text).join(isStrict ? '&& ' : '& ');
  const late = line.replace(FACT, '!$1!');
  const expansion = /!DIBS_[A-Z_]+!/i.test(late) ? '/v:on' : '/v:off';
  return [process.env.ComSpec ?? 'cmd.exe', '/d', expansion, '/s', '/c', `"${late}"`];
}
