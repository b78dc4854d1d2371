import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import { UsageError } from '../base/errors.js';
import { IS_WINDOWS } from '../base/system.js';
import { checkIsStrictOnWindows, windowsShellFor } from './windows-shell.js';

const USUAL_FOLDERS = ['/bin', '/usr/bin', '/usr/local/bin'];

function findProgram(name: string): string | undefined {
  const isThere = (path: string): boolean => {
    try {
      accessSync(path, constants.X_OK);
      return true;
    } catch {
      return false;
    }
  };
  return [...USUAL_FOLDERS, ...(process.env.PATH ?? '').split(delimiter)]
    .map((folder) => join(folder, name))
    .find(isThere);
}

const withoutQuotes = (line: string): string => line.replace(/\\.|'[^']*'|"(?:\\.|[^"\\])*"/gs, '_');

/** Whether a shell line has a pipe, outside of quotes. */
export const hasPipe = (line: string): boolean => /(?<![|>])\|(?!\|)/.test(withoutQuotes(line));

const INNERMOST_GROUP = /[({]([^(){}]*)[)}]/g;

/** In `a && b; c`, a failure of `a` only skips `b`, whatever the shell's options. That is not so in a condition, or before `||`. */
function hidesFailure(list: string): boolean {
  const commands = list
    .replace(/(&&|\|)\s+/g, '$1')
    .split(/[;\n]/)
    .filter((command) => command.trim() !== '');
  const isChecked = (command: string): boolean => command.includes('||') || /^\s*(if|elif|while|until)\s/.test(command);
  return commands.slice(0, -1).some((command) => command.includes('&&') && !isChecked(command));
}

/** @throws UsageError if a part of the line could fail unnoticed, even in `strictShellFor`. */
export function checkIsStrict(line: string): void {
  if (IS_WINDOWS) return checkIsStrictOnWindows(line);
  const lists: string[] = [];
  let outer = withoutQuotes(line);
  for (let depth = 0; depth < 16; depth++)
    outer = outer.replace(INNERMOST_GROUP, (_, inner: string) => `_${lists.push(inner)}`);
  if ([outer, ...lists].some(hidesFailure))
    throw new UsageError(
      'The command goes on after a list with &&, so a failure in that list would pass unnoticed. Join all its parts with &&, or all with ; which here stops at a failure too.',
    );
}

/** `-e` does not end the line when a command fails inside `$(…)` or `<(…)`, so that subshell signals it. */
const STOP_FOR_SUBSHELLS = `trap 'exit 1' USR1; trap '((BASH_SUBSHELL == 0)) || kill -USR1 $$' ERR; `;

/**
 * The program and arguments that run a shell line so that it fails if any part of it does. A plain `sh` reports only the
 * last command of a pipeline, so that a dump which breaks off passes for a success when `gzip` follows it.
 */
export function strictShellFor(line: string): string[] {
  if (IS_WINDOWS) return windowsShellFor(line, true);
  const bash = findProgram('bash');
  if (bash) return [bash, '-eE', '-o', 'pipefail', '-c', STOP_FOR_SUBSHELLS + line];
  // A shell that lacks the option refuses it, and so runs nothing.
  if (hasPipe(line)) return ['/bin/sh', '-e', '-o', 'pipefail', '-c', line];
  return ['/bin/sh', '-e', '-c', line];
}

export const plainShellFor = (line: string): string[] =>
  IS_WINDOWS ? windowsShellFor(line, false) : ['/bin/sh', '-c', line];
