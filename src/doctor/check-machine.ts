import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { MINUTE, SECOND } from '../base/clock.js';
import { sum } from '../base/collections.js';
import { formatDate } from '../base/dates.js';
import { type Disk, UNFINISHED_PREFIX } from '../base/disk.js';
import { codeOf, reasonOf } from '../base/errors.js';
import { rawOf } from '../base/raw-path.js';
import { IS_MAC, IS_WINDOWS } from '../base/system.js';
import { plural } from '../base/text.js';
import { formatSize } from '../base/units.js';
import type { Workers } from '../base/workers.js';
import type { Status } from '../status/status.js';
import { failed, type Finding, ok, unchecked, warning } from './check.js';
import { countFolders, tryWatching } from './watch-tasks.js';

const CLOCK_SLACK_MS = 5 * MINUTE;
const WATCH_LIMIT = '/proc/sys/fs/inotify/max_user_watches';
/** Editors and the desktop take their watches from the same limit. */
const SHARE_OF_WATCHES = 0.8;

export async function checkDisk(top: string, disk: Disk, floorBytes: number, status?: Status): Promise<Finding> {
  const trial = join(top, `${UNFINISHED_PREFIX}doctor-${process.pid}`);
  try {
    await disk.write(trial, [Buffer.from('trial')]);
  } catch (error) {
    return failed(
      `Cannot write in ${top}: ${reasonOf(error)}.`,
      'Free some space, or mend the disk or its permissions.',
    );
  } finally {
    await disk.remove(trial).catch(() => undefined);
  }
  const freeBytes = await disk.freeBytes(top);
  const free = `${top} can be written, and has ${formatSize(freeBytes)} free`;
  if (freeBytes < floorBytes) {
    return failed(
      `${free}, which is below min_free (${formatSize(floorBytes)}). It takes no shards from peers.`,
      'Free some space, or move the state folder to a larger disk.',
    );
  }
  const owedBytes = sum(status?.peers ?? [], ({ giveBytes, heldBytes }) => Math.max(0, giveBytes - heldBytes));
  if (owedBytes <= freeBytes - floorBytes) return ok(`${free}.`);
  return warning(
    `${free}, but peers were promised another ${formatSize(owedBytes)}.`,
    'Free some space, or give less: dibs peer edit NAME --give SIZE',
  );
}

/** Whether the system keeps its clock by a time server; undefined if it does not tell. */
export function isClockSynchronised(signal: AbortSignal): Promise<boolean | undefined> {
  const args = ['show', '--property=NTPSynchronized', '--value'];
  return promisify(execFile)('timedatectl', args, { signal, timeout: 5 * SECOND }).then(
    ({ stdout }) => ({ yes: true, no: false })[stdout.trim()],
    () => undefined,
  );
}

export function checkClock(now: number, synchronised: boolean | undefined, status?: Status): Finding {
  const says = `The clock says ${formatDate(now)}`;
  const how = process.platform === 'linux' ? ': timedatectl set-ntp true' : '.';
  const remedy = `Schedules, retention and invites go by it. Have it set by a time server${how}`;
  const latest = status?.latestSnapshotTime;
  if (latest && Date.parse(latest) > now + CLOCK_SLACK_MS)
    return failed(`${says}, but the newest snapshot is of ${formatDate(latest)}. It is wrong, or was then.`, remedy);
  if (synchronised === undefined)
    return unchecked(
      `${says}. The system does not tell whether a time server sets it.`,
      'Compare it with another clock.',
    );
  return synchronised
    ? ok(`${says}, and a time server sets it.`)
    : warning(`${says}, but no time server sets it.`, remedy);
}

/** Undefined where the system has no such limit, or does not tell it. */
export const watchLimit = (): Promise<number | undefined> =>
  readFile(WATCH_LIMIT, 'latin1').then(Number, () => undefined);

export async function checkWatches(
  folder: string,
  limit: number | undefined,
  status: Status | undefined,
  workers: Workers,
): Promise<Finding> {
  const raise = (name: string, to: number): string =>
    `Run: sudo sysctl fs.inotify.${name}=${to} (and put that in /etc/sysctl.conf to keep it)`;
  const more = raise('max_user_watches', Math.max(2 ** 20, 4 * (limit ?? 0)));
  const outOfWatches = failed('The system has run out of file watches, so changes wait for the periodic scan.', more);
  if (status?.attention.some(({ code }) => code === 'watches')) return outOfWatches;
  try {
    await workers.run(tryWatching, rawOf(folder));
  } catch (error) {
    if (codeOf(error) === 'ENOSPC') return outOfWatches;
    return failed(
      `Cannot watch ${folder}: ${reasonOf(error)}.`,
      codeOf(error) === 'EMFILE'
        ? raise('max_user_instances', 1024)
        : 'Put it back, or: dibs config set watch.folder DIR',
    );
  }
  if (IS_WINDOWS || IS_MAC) return ok('The watched folder can be watched, with one watch for each tree.');
  if (limit === undefined)
    return unchecked('This system does not tell its limit of file watches.', '"dibs status" says when they run out.');
  const count = await workers.run(countFolders, { top: rawOf(folder), most: limit });
  const needs = `The watched folder has ${count > limit ? 'at least ' : ''}${plural(count, 'folder')}`;
  const message = `${needs}, and the system can watch ${limit.toLocaleString('en-US')}.`;
  return count > limit * SHARE_OF_WATCHES ? warning(message, more) : ok(message);
}
