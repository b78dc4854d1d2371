import { homedir } from 'node:os';
import { UsageError } from '../base/errors.js';
import { IS_WINDOWS } from '../base/system.js';
import { parseDuration, parseSize } from '../base/units.js';
import { parseCommands } from '../jobs/command.js';
import { type Bandwidth, parseBandwidth } from './bandwidth.js';

/** A value as config.toml has it. */
export type TomlValue = string | number | boolean | (string | string[])[];

/** One key of config.toml: its default, and how its value is read. */
export interface Setting<T> {
  /** The default, as the file would have it. */
  fallback: TomlValue;
  /** The value is never shown, not even in an error. */
  secret?: boolean;
  /** A list whose items have several words. */
  phrases?: boolean;
  parse(written: TomlValue): T;
}

const word = (written: TomlValue): string => String(written).trim().toLowerCase();

export function count(fallback: TomlValue, least: number, most: number): Setting<number> {
  return {
    fallback,
    parse(written) {
      const value = /^\d+$/.test(word(written)) ? Number(written) : NaN;
      if (value >= least && value <= most) return value;
      throw new UsageError(`"${String(written)}" is not a whole number from ${least} to ${most}.`);
    },
  };
}

export function duration(fallback: string, leastMs = 0): Setting<number> {
  return {
    fallback,
    parse(written) {
      const ms = parseDuration(String(written));
      if (ms < leastMs) throw new UsageError(`It must be at least ${leastMs}ms.`);
      return ms;
    },
  };
}

export const size = (fallback: string): Setting<number> => ({
  fallback,
  parse: (written) => parseSize(String(written)),
});

export function flag(fallback: boolean): Setting<boolean> {
  return {
    fallback,
    parse(written) {
      if (['true', 'yes', 'on', 'false', 'no', 'off'].includes(word(written)))
        return ['true', 'yes', 'on'].includes(word(written));
      throw new UsageError(`"${String(written)}" is neither true nor false.`);
    },
  };
}

/** A setting for which some word means "not set". */
export function optional<T>(
  fallback: TomlValue,
  none: string[],
  parse: (written: TomlValue) => T,
): Setting<T | undefined> {
  return { fallback, parse: (written) => (none.includes(word(written)) ? undefined : parse(written)) };
}

export type ValuesOf<Table extends Record<string, Setting<unknown>>> = {
  [Key in keyof Table]: ReturnType<Table[Key]['parse']>;
};

/** A duration that may be left open. */
export const timeLimit = (fallback = 'unlimited'): Setting<number | undefined> =>
  optional(fallback, ['unlimited', 'none', 'never', '0'], (written) => parseDuration(String(written)) || undefined);

export function choice<const T extends string>(fallback: T, words: readonly T[]): Setting<T> {
  return {
    fallback,
    parse(written) {
      const found = words.find((each) => each === word(written));
      if (found) return found;
      throw new UsageError(`"${String(written)}" is not one of ${words.join(', ')}.`);
    },
  };
}

export function list(written: TomlValue): string[] {
  if (!Array.isArray(written)) return [String(written)];
  if (written.every((each) => typeof each === 'string')) return written;
  throw new UsageError('A list holds text in quotes.');
}

export function line(written: TomlValue): string {
  const text = String(written).trim();
  if (Array.isArray(written) || /\p{Cc}/u.test(text)) throw new UsageError('It takes one line of text.');
  return text;
}

/** A path, in which a leading `~` stands for the home folder. */
export function parsePath(written: TomlValue): string {
  if (Array.isArray(written) || String(written).includes('\0')) throw new UsageError('It takes one path.');
  return String(written)
    .trim()
    .replace(IS_WINDOWS ? /^~(?=[\\/]|$)/ : /^~(?=\/|$)/, () => homedir());
}

export const commands = { fallback: [], phrases: true, parse: parseCommands };
export const rate: Setting<Bandwidth> = {
  fallback: 'unlimited',
  parse: (written: TomlValue) => parseBandwidth(String(written)),
};

function editDistance(a: string, b: string): number {
  let row = [...Array(b.length + 1).keys()];
  for (const [i, letter] of [...a].entries()) {
    const above = row;
    row = [i + 1];
    for (let j = 0; j < b.length; j++)
      row.push(Math.min(row[j]! + 1, above[j + 1]! + 1, above[j]! + Number(letter !== b[j])));
  }
  return row[b.length]!;
}

/** The known word that was most likely meant. */
export function nearest(typed: string, known: string[]): string {
  const text = typed.slice(0, 100);
  // A key that was cut short, or typed without its table, is many edits away and still the likely one. So it ranks
  // between one typing mistake and two.
  const isPart = (key: string): boolean => text.length > 3 && (key.startsWith(text) || key.endsWith(`.${text}`));
  const distance = (key: string): number => (isPart(key) ? 1.5 : editDistance(text, key));
  return known.toSorted((a, b) => distance(a) - distance(b))[0]!;
}
