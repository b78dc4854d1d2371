import { dirname } from 'node:path';
import type { Disk } from '../base/disk.js';
import { UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { decodeText } from '../base/text.js';
import { type Dibsrc, parseDibsrc } from '../jobs/import/dibsrc.js';
import { type LeftOut, placeText } from '../jobs/import/left-out.js';
import { type Config, isValidToml, parseConfig, withSetting } from './config.js';
import { settingsOf } from './dibsrc-settings.js';
import { pathsIn } from './paths.js';

/** A file that is not there is empty. */
async function readBytes(disk: Disk, path: string): Promise<Buffer> {
  const bytes = (await disk.read(path, LIMITS.configBytes + 1)) ?? Buffer.alloc(0);
  if (bytes.length > LIMITS.configBytes) throw new UsageError(`${path} is larger than ${LIMITS.configBytes} bytes.`);
  return bytes;
}

export async function readConfigText(disk: Disk, path: string): Promise<string> {
  const text = decodeText(await readBytes(disk, path));
  // Settings pasted from a web page or a mail may come with non-breaking spaces.
  return isValidToml(text) ? text : text.replaceAll('\u00a0', ' ');
}

export async function readDibsrc(disk: Disk, path: string): Promise<Dibsrc> {
  return parseDibsrc(await readBytes(disk, path), path);
}

/**
 * Reads config.toml, and fills in what it does not set from the dibsrc.py beside it. Those settings are added to the
 * config's text, which the root carries, so a recovered node needs no dibsrc.py.
 * @throws UsageError for a mistake in either file. Ignoring a wrong folder or port could leave files unprotected.
 */
export async function readLayeredConfig(
  disk: Disk,
  path: string,
): Promise<{ config: Config; dibsrc: Dibsrc; unused: LeftOut[] }> {
  // A node that exists must have its config.toml. Going on with the defaults would drop every job and alert, and prune
  // by other rules.
  if ((await disk.sizeOf(path)) === undefined && (await disk.sizeOf(pathsIn(dirname(path)).node)) !== undefined)
    throw new UsageError(`${path} is missing.\nPut it back, or for the default settings make an empty file there.`);
  const own = parseConfig(await readConfigText(disk, path), path);
  const dibsrc = await readDibsrc(disk, pathsIn(dirname(path)).dibsrc);
  const { settings, leftOut } = settingsOf(dibsrc, own.written.listen);
  const unused = [...dibsrc.leftOut, ...leftOut];
  const mistake = unused.find(({ matters }) => matters);
  if (mistake) throw new UsageError(`${placeText(mistake)}, ${mistake.directive}: ${mistake.reason}.`);
  let { text } = own;
  for (const { name, line, key, value } of settings) {
    const given = own.written[key];
    if (given === undefined) text = withSetting(text, key, value, path);
    else if (String(given) !== String(value))
      unused.push({ file: dibsrc.file, line, directive: name, reason: `unused: ${path} sets ${key}`, matters: false });
  }
  return { config: text === own.text ? own : parseConfig(text, path), dibsrc, unused };
}

export async function readConfig(disk: Disk, path: string): Promise<Config> {
  return (await readLayeredConfig(disk, path)).config;
}
