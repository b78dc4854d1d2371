import { STDIN_JOB, type Snapshot, sourcesOf } from '../../backup/format/snapshot.js';
import type { BackupResult } from '../../backup/scan/backup.js';
import type { Notice } from '../../backup/scan/scan-notes.js';
import { DAY } from '../../base/clock.js';
import { textOf } from '../../base/raw-path.js';
import type { NodeFile } from '../../node/node-file.js';
import { NOTICE_LIFE_MS } from '../../status/source-attention.js';

const MOST_KEPT = 50;
const DATE = /(19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d|[0-3]\d[-_.][0-3]\d[-_.](19|20)\d\d|(?<!\d)1\d{9}(?!\d)/;

/** Retention thins out the snapshots of one name. Under a new name each time, none is ever removed. */
export function noticeOfDatedName(snapshot: Snapshot, all: readonly Snapshot[]): Notice[] {
  const nameOf = (each: Snapshot): string => textOf(sourcesOf(each).join(' '));
  const shapeOf = (each: Snapshot): string => nameOf(each).replace(/\d+/g, '0');
  const name = nameOf(snapshot);
  const relatives = all.filter(
    (each) => each.job === snapshot.job && each.sources.length > 0 && shapeOf(each) === shapeOf(snapshot),
  );
  const names = new Set(relatives.map(nameOf)).size;
  // A folder may well be named after a day, so for paths it takes a series.
  const isDated = DATE.test(name) ? snapshot.job === STDIN_JOB || names > 2 : snapshot.job === STDIN_JOB && names > 4;
  if (!isDated) return [];
  const message = `${name} seems to have a date or a number in its name. Each name has a history of its own, whose last snapshot is never pruned. Use the same name each time: the snapshot has the date.`;
  return [{ message, isOnce: true }];
}

/** Keeps a backup's notices for `status`, since nobody sees what the daemon's own backups print. */
export function keepNotices(file: NodeFile, source: string, { notices, isWholeScan }: BackupResult, now: number): void {
  const before = file.backupNotices ?? [];
  const isAgain = (message: string): boolean => notices.some((notice) => notice.message === message);
  const stays = ({ message, time, isOnce, ...old }: (typeof before)[number]): boolean => {
    const ageMs = Math.abs(now - time);
    // One that comes again is dated anew once a day, so that not every backup has to write this file.
    if (old.source === source && isAgain(message)) return ageMs < DAY;
    return ageMs < NOTICE_LIFE_MS && (old.source !== source || !!isOnce || !isWholeScan);
  };
  const kept = before.filter(stays);
  const added = notices.filter(({ message }) => !kept.some((each) => each.message === message));
  const all = [...kept, ...added.map((notice) => ({ ...notice, source, time: now }))].slice(-MOST_KEPT);
  file.backupNotices = all.length > 0 ? all : undefined;
}
