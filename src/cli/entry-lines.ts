import { formatDate } from '../base/dates.js';
import { IS_WINDOWS } from '../base/system.js';
import { formatSize } from '../base/units.js';
import { slashedFormOf } from '../base/windows-path.js';
import type { DifferenceJson, EntryJson } from '../operations/json.js';

const TYPE_LETTERS = { file: '-', folder: 'd', link: 'l', fifo: 'p', char: 'c', block: 'b' };
const CHANGE_MARKS = { added: '+', removed: '-', modified: 'M', metadata: 'm' };

const nameOf = ({ path, type }: Pick<EntryJson, 'path' | 'type'>): string =>
  type !== 'folder' ? path : IS_WINDOWS && slashedFormOf(path) ? path.replace(/\\?$/, '\\') : `${path}/`;

export const differenceLine = (difference: DifferenceJson): string =>
  `${CHANGE_MARKS[difference.change]} ${nameOf(difference)}`;

export function entryLine(entry: EntryJson): string {
  const { type, mode, size, mtime, target, unsettled, typed: path = entry.path } = entry;
  const notes = `${target === undefined ? '' : ` -> ${target}`}${unsettled ? ' (changed while read)' : ''}`;
  return `${TYPE_LETTERS[type]}${mode} ${formatSize(size).padStart(8)}  ${(mtime ? formatDate(mtime) : '').padEnd(19)}  ${nameOf({ path, type })}${notes}`;
}
