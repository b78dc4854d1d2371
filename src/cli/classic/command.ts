import type { Command } from 'commander';
import { systemDisk } from '../../base/disk.js';
import { UsageError } from '../../base/errors.js';
import { parseSize } from '../../base/units.js';
import { defaultPaths } from '../../config/paths.js';
import { type Dibsrc, keyNameIn } from '../../jobs/import/dibsrc.js';
import { placeText } from '../../jobs/import/left-out.js';
import { askNode, runningNode } from '../connect.js';
import { askPassphrase } from '../prompts.js';
import type { Terminal } from '../terminal.js';

/** What the files of classic commands are given. */
export interface Classic {
  terminal: Terminal;
  /** Adds a command that only `dibs help classic` lists. Unless it needs no node, it makes one on first use. */
  command: (name: string, description: string, options?: { needsNode: boolean }) => Command;
  /** Runs one of dibs's own commands. */
  run: (name: string, ...args: string[]) => Promise<void>;
}

/** A bare number is in kB. */
export const kilobytes = (text: string): number => parseSize(/^[\d.]+$/.test(text.trim()) ? `${text.trim()}k` : text);

export function portArgument(text: string): number {
  const port = /^\d+$/.test(text.trim()) ? Number(text) : 0;
  if (port < 1 || port > 65_535) throw new UsageError(`--port takes a number from 1 to 65535; not "${text}".`);
  return port;
}

export async function ownDibsrc(): Promise<Dibsrc> {
  const { readDibsrc } = await import('../../config/read-config.js');
  return readDibsrc(systemDisk, defaultPaths().dibsrc);
}

/** `--host` and `--port` as one address. Without either port, it is `usualPort`, or else our own daemonPort. */
export async function addressOf(host: string, port: number | undefined, usualPort?: number): Promise<string> {
  const { formatAddress, parseAddress } = await import('../../peer/addresses.js');
  const address = parseAddress(host);
  const hasPort = /^(\[.*\]|[^:]*):\d+$/.test(host.trim());
  const ownPort = Number((await ownDibsrc()).values.daemonPort?.text) || undefined;
  return formatAddress({ ...address, port: port ?? (hasPort ? undefined : (usualPort ?? ownPort)) ?? address.port });
}

/** Makes the node if there is none, with the key that `dibsrc` names. */
export async function makeNode(terminal: Terminal, dibsrc: Dibsrc): Promise<void> {
  const { readNodeFile } = await import('../../node/node-file.js');
  const paths = defaultPaths();
  const node = await readNodeFile(paths, systemDisk);
  // A node is named after its GnuPG key. If the name matches, the key need not be read, which spares most commands the
  // loading of OpenPGP.
  if (node && node.name === (keyNameIn(dibsrc) ?? node.name)) return;
  const [{ ensureNode }, { systemEnvironment }] = await Promise.all([
    import('../../control/classic/first-use.js'),
    import('../../node/system.js'),
  ]);
  const news = await ensureNode(paths, dibsrc, systemEnvironment(paths), askPassphrase);
  if (news) terminal.notice(news);
}

/** Runs before a classic command: reads dibsrc.py, says what of it is unused, and sees to the node. */
export async function prepare(terminal: Terminal): Promise<void> {
  const { readLayeredConfig } = await import('../../config/read-config.js');
  const { dibsrc, unused } = await readLayeredConfig(systemDisk, defaultPaths().config);
  for (const each of unused) terminal.notice(`${placeText(each)}: ${each.directive} is ${each.reason}.`);
  await makeNode(terminal, dibsrc);
  const problem = (await runningNode(terminal)) && (await askNode(terminal, 'reloadConfig', {})).problem;
  if (problem) terminal.explain(`The daemon keeps its last good settings. ${problem}`);
}
