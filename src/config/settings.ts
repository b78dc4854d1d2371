import { UsageError } from '../base/errors.js';
import { parseSize } from '../base/units.js';
import { parseFinderUrl } from '../finder/url.js';
import { type Address, dialable, parseAddress } from '../peer/addresses.js';
import { NOTIFY_SETTINGS } from './notify-settings.js';
import {
  count,
  duration,
  flag,
  list,
  optional,
  parsePath,
  rate,
  type Setting,
  size,
  type TomlValue,
  type ValuesOf,
} from './setting-kinds.js';

function parseAnnounced(written: TomlValue): string[] {
  const addresses = String(written).split(',');
  addresses.forEach(parseAddress);
  if (addresses.some((each) => dialable([each]).length === 0)) throw new UsageError('Nobody can dial that address.');
  return dialable(addresses);
}

/** The port is required. Without one, `parseAddress` would fill in the port at which peers call. */
function parseMetricsAddress(written: TomlValue): Address {
  if (!/(?:^[^:]+|\]):\d+$/.test(String(written).trim())) throw new UsageError('Write it like 127.0.0.1:9363.');
  return parseAddress(String(written));
}

function parseToken(written: TomlValue): string {
  if (/^[!-~]{16,200}$/.test(String(written))) return String(written);
  throw new UsageError('A token has 16 to 200 ASCII characters, and no spaces.');
}

const MANY = 1_000_000;

/** A setting that names a folder. A relative path starts at the state folder. */
const folder = (fallback: string): Setting<string> => ({
  fallback,
  parse: (written) => parsePath(written) || fallback,
});

/** Every key of config.toml outside the jobs. docs/reference.md says what each means. */
export const SETTINGS = {
  listen: optional<Address>('0.0.0.0:6363', ['none'], (written) => parseAddress(String(written))),
  announce: optional('auto', ['auto', ''], parseAnnounced),
  finders: { fallback: [], parse: (written: TomlValue) => [...new Set(list(written).map(parseFinderUrl))] },
  redundant_pieces: count(2, 0, 6),
  data_pieces: optional('auto', ['auto', 'automatic'], (written) => count(0, 1, 12).parse(written)),
  poll_interval: duration('10m', 100),
  delete_delay: duration('14d'),
  min_free: size('500MB'),
  exclude: { fallback: [], parse: list },
  exclude_caches: flag(true),
  max_file_size: optional('unlimited', ['unlimited', 'none'], (written) => parseSize(String(written))),
  one_file_system: flag(false),
  checkpoint_every: duration('10m', 100),
  'outbox.limit': size('2GiB'),
  recovery_folder: folder('recovery'),
  'watch.folder': folder('autoBackup'),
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
  'dashboard.port': optional('auto', ['auto'], (written) => count(0, 1, 65_535).parse(written)),
  'metrics.listen': optional('none', ['none', ''], parseMetricsAddress),
  'metrics.token': { ...optional('', [''], parseToken), secret: true },
  ...NOTIFY_SETTINGS,
} satisfies Record<string, Setting<unknown>>;

export type SettingKey = keyof typeof SETTINGS;
export type Settings = ValuesOf<typeof SETTINGS>;
