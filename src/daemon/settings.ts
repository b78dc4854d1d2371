import { UsageError } from '../base/errors.js';
import { parseDuration, parseSize } from '../base/units.js';
import { parseFinderUrl } from '../finder/url.js';
import { type Address, dialable, parseAddress } from '../peer/addresses.js';
import { parseBandwidth } from './bandwidth.js';

/** A value as config.toml has it. */
export type Written = string | number | boolean | string[];

interface Setting<T> {
  fallback: Written;
  parse(written: Written): T;
}

const word = (written: Written): string => String(written).trim().toLowerCase();

function count(fallback: Written, least: number, most: number): Setting<number> {
  return {
    fallback,
    parse(written) {
      const value = /^\d+$/.test(word(written)) ? Number(written) : NaN;
      if (value >= least && value <= most) return value;
      throw new UsageError(`"${String(written)}" is not a whole number from ${least} to ${most}.`);
    },
  };
}

function duration(fallback: string, leastMs = 0): Setting<number> {
  return {
    fallback,
    parse(written) {
      const ms = parseDuration(String(written));
      if (ms < leastMs) throw new UsageError(`It must be at least ${leastMs}ms.`);
      return ms;
    },
  };
}

const size = (fallback: string): Setting<number> => ({ fallback, parse: (written) => parseSize(String(written)) });

function flag(fallback: boolean): Setting<boolean> {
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
function optional<T>(fallback: Written, none: string[], parse: (written: Written) => T): Setting<T | undefined> {
  return { fallback, parse: (written) => (none.includes(word(written)) ? undefined : parse(written)) };
}

function parseAnnounced(written: Written): string[] {
  const addresses = String(written).split(',');
  addresses.forEach(parseAddress);
  if (addresses.some((each) => dialable([each]).length === 0)) throw new UsageError('Nobody can dial that address.');
  return dialable(addresses);
}

const list = (written: Written): string[] => (Array.isArray(written) ? written : [String(written)]);
const rate = { fallback: 'unlimited', parse: (written: Written) => parseBandwidth(String(written)) };
const MANY = 1_000_000;

/** Every key of config.toml. docs/reference.md says what each means. */
export const SETTINGS = {
  listen: optional<Address>('0.0.0.0:6363', ['none'], (written) => parseAddress(String(written))),
  announce: optional('auto', ['auto', ''], parseAnnounced),
  finders: { fallback: [], parse: (written: Written) => [...new Set(list(written).map(parseFinderUrl))] },
  redundant_pieces: count(2, 0, 6),
  data_pieces: optional('auto', ['auto', 'automatic'], (written) => count(0, 1, 12).parse(written)),
  poll_interval: duration('10m', 100),
  delete_delay: duration('14d'),
  min_free: size('500MB'),
  exclude: { fallback: [], parse: list },
  exclude_caches: flag(true),
  max_file_size: optional('unlimited', ['unlimited', 'none'], (written) => parseSize(String(written))),
  one_file_system: flag(false),
  'outbox.limit': size('2GiB'),
  'watch.quiet': duration('5s', 10),
  'watch.rescan': duration('1h', 100),
  'audit.every': duration('12h', 100),
  'repair.after': duration('3d'),
  'prune.every': duration('1d', 100),
  'keep.last': count(10, 0, MANY),
  'keep.within': duration('2d'),
  'keep.hourly': count(0, 0, MANY),
  'keep.daily': count(30, 0, MANY),
  'keep.weekly': count(12, 0, MANY),
  'keep.monthly': count(24, 0, MANY),
  'keep.yearly': count(0, 0, MANY),
  'bandwidth.up': rate,
  'bandwidth.down': rate,
} satisfies Record<string, Setting<unknown>>;

export type SettingKey = keyof typeof SETTINGS;
export type Settings = { [Key in SettingKey]: ReturnType<(typeof SETTINGS)[Key]['parse']> };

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

export function settingKey(typed: string): SettingKey {
  const key = typed.replace(/\s/g, '').toLowerCase().replaceAll('-', '_').slice(0, 100);
  if (Object.hasOwn(SETTINGS, key)) return key as SettingKey;
  const [nearest] = Object.keys(SETTINGS).sort((a, b) => editDistance(key, a) - editDistance(key, b));
  throw new UsageError(`There is no setting "${typed.slice(0, 100)}". Did you mean ${nearest}?`);
}
