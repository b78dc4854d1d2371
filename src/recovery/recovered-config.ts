import { UsageError } from '../base/errors.js';
import { firstConfig, parseConfig, withSetting } from '../config/config.js';
import { readConfigText } from '../config/read-config.js';
import { parseFinderUrl } from '../finder/url.js';
import type { Root } from '../grid/root.js';
import type { Call } from '../operations/call.js';
import { type Address, formatAddress } from '../peer/addresses.js';
import type { RebuildOptions } from './recover-options.js';

/** The recovered config, with the finders and the address that this recovery was given. */
export function configFor(
  { text, listening }: { text: string; listening?: Address },
  { paths, filesOnly, finders: named = [] }: RebuildOptions,
  listen: string | undefined,
  call: Call,
): string {
  try {
    parseConfig(text, paths.config);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    call.notice(`The recovered settings do not suit this version of dibs, and are kept as comments. ${error.message}`);
    text = `${firstConfig(listening ? formatAddress(listening) : 'none')}\n${text.replace(/^/gm, '# ')}`;
  }
  const { finders } = parseConfig(text, paths.config).settings;
  const more = named.map(parseFinderUrl).filter((url) => !finders.includes(url));
  if (more.length > 0) text = withSetting(text, 'finders', [...finders, ...more], paths.config);
  if (filesOnly) listen = listening ? formatAddress(listening) : 'none';
  return listen === undefined ? text : withSetting(text, 'listen', listen, paths.config);
}

/** The config of a node that is mended: undefined if its own stays as it is, and the root's only if it has none. */
export async function mendedConfig(
  root: Root | undefined,
  options: RebuildOptions,
  listen: string | undefined,
  call: Call,
): Promise<string | undefined> {
  const { env, paths } = options;
  const isThere = (await env.disk.sizeOf(paths.config)) !== undefined;
  const own = isThere ? await readConfigText(env.disk, paths.config) : undefined;
  const text = own ?? root?.node.config;
  const config = text === undefined ? undefined : configFor({ text }, options, listen, call);
  return config === own ? undefined : config;
}
