import { posix, sep } from 'node:path';
import { type Snapshot, WATCHED } from '../backup/format/snapshot.js';
import type { InPlace } from '../backup/restore/in-place.js';
import { atPresentHome, type Top } from '../backup/browse/tops.js';
import { DibsError } from '../base/errors.js';
import { isWithin, type JsonPath, jsonPath, rawOf, textOf } from '../base/raw-path.js';
import { slashedFormOf } from '../base/windows-path.js';
import { type ConfigKey, withSetting } from '../config/config.js';
import type { TomlValue } from '../config/setting-kinds.js';
import type { DibsNode } from '../node/node.js';
import type { Call } from '../operations/call.js';
import { machineOf } from '../operations/work/choose-snapshots.js';
import { WatchedLinks } from '../operations/work/watched-links.js';

// What a recovery does so that the new machine backs up as the old one did.

/** The settings that name what is backed up. Commands are left as they are: only their writer knows what they mean. */
const NAMES_PATHS = /^(watch\.folder|exclude|(job\..*|job_defaults)\.(paths|lists|include|exclude|exclude_lists))$/;

/** Notes that the snapshots so far are another machine's, whose home folder may have had another name. */
export async function noteNewMachine(node: DibsNode, snapshots: readonly Snapshot[]): Promise<void> {
  const { home } = machineOf(node);
  const homes = snapshots.flatMap((each) => each.home?.toString('latin1') ?? []).reverse();
  // A service may have the root of the file system for its home, and no path moves with that.
  const formerHomes = home === '/' ? [] : [...new Set(homes)].filter((each) => each !== home && each !== '/');
  await node.state.update((file) => {
    file.recoveredSeq = node.grid.head.snapshotSeq;
    const unfinished = snapshots.flatMap(({ id, isCheckpoint }) => (isCheckpoint ? id : []));
    if (unfinished.length > 0) file.recoveredUnfinished = unfinished;
    file.formerHomes = formerHomes.map(textOf);
  });
}

/** Has the paths in the settings follow the home folder. */
export async function moveSettingsHome(node: DibsNode, call: Call): Promise<void> {
  const machine = machineOf(node);
  const movedText = (text: string): string =>
    text.replace(/(?<=^!?)(\/|[a-z]:[\\/]|\\\\).*/is, (written) => {
      const path = rawOf(slashedFormOf(written) ?? written);
      const moved = atPresentHome(path, machine);
      return moved === path ? written : textOf(moved);
    });
  const moved = (value: TomlValue): TomlValue =>
    typeof value === 'string' ? movedText(value) : Array.isArray(value) ? (value.map(moved) as string[]) : value;
  let { text } = node.config;
  for (const [key, value] of Object.entries(node.config.written) as [ConfigKey, TomlValue][]) {
    if (!NAMES_PATHS.test(key) || JSON.stringify(moved(value)) === JSON.stringify(value)) continue;
    try {
      text = withSetting(text, key, moved(value), node.paths.config);
      call.notice(`The home folder has another name, so ${key} is now ${JSON.stringify(moved(value))}.`);
    } catch (error) {
      if (!(error instanceof DibsError)) throw error;
      call.notice(`${key} names the old home folder. ${error.message}`);
    }
  }
  for (const former of machine.formerHomes.map(textOf))
    if (text.includes(former + sep))
      call.notice(
        `${node.paths.config} still names the old home folder ${former}, as in a command. Correct that by hand.`,
      );
  if (text === node.config.text) return;
  await node.env.disk.write(node.paths.config, [Buffer.from(text)]);
  await node.reloadConfig();
}

export interface LinkJson extends JsonPath {
  /** Its name in the watched folder. `path` is where it leads. */
  name: string;
  /** It is in the watched folder now. */
  made: boolean;
}

/**
 * Makes the links of the watched folder again, to where their files belong. One whose files could not be put there, as on
 * a disk that is not mounted, is made too: behind a link that leads nowhere, a backup keeps the last good version.
 */
export async function makeLinksAgain(node: DibsNode, { homes }: InPlace): Promise<void> {
  const links = new WatchedLinks(node);
  const present = await links.all();
  for (const [{ job }, own] of homes) {
    for (const { path, origin, to } of job === WATCHED ? own : []) {
      // What release 0.1.0 stored from a link has been put into the watched folder itself.
      if (!origin || isWithin(to, links.folder) || present.some(({ target }) => target === to)) continue;
      await links.make(to, posix.basename(path));
    }
  }
}

/** The links that the watched folder had. */
export async function linksJson(node: DibsNode, tops: Top[]): Promise<LinkJson[]> {
  const present = await new WatchedLinks(node).all().catch(() => []);
  return tops.flatMap(({ path, origin }) => {
    const name = posix.basename(path);
    const link = present.find((each) => each.name === name || each.target === origin);
    return origin ? { name: textOf(name), ...jsonPath(link?.target ?? origin), made: !!link } : [];
  });
}
