import type { Disk } from '../base/disk.js';
import { UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { decodeText } from '../base/text.js';
import { type Config, parseConfig, parses } from './config.js';

export async function readConfigText(disk: Disk, path: string): Promise<string> {
  const bytes = (await disk.read(path, LIMITS.configBytes + 1)) ?? Buffer.alloc(0);
  if (bytes.length > LIMITS.configBytes) throw new UsageError(`${path} is larger than ${LIMITS.configBytes} bytes.`);
  const text = decodeText(bytes);
  // Settings pasted from a web page or a mail may come with non-breaking spaces.
  return parses(text) ? text : text.replaceAll('\u00a0', ' ');
}

export async function readConfig(disk: Disk, path: string): Promise<Config> {
  return parseConfig(await readConfigText(disk, path), path);
}
