import type { Doubt, RestoreReport } from '../../backup/restore/restore-report.js';
import { allCameBack } from './restore-snapshots.js';

const REASONS: Record<Doubt, string> = {
  changed: 'they, or the rules that left them out, have only just changed',
  unrecorded: 'the backup could not read or did not record all of their folder',
  mount: 'they lie beyond a mount point, and may not be of the disk that was backed up',
  size: 'the snapshot was made with max_file_size, and they may have been too large for it then. Delete those that you do not want by hand',
};

/** Why `--delete` has left some of the extra files. */
export function sparedNotices(report: RestoreReport): string[] {
  if (!allCameBack(report)) return ['Nothing is deleted unless every file comes back.'];
  return [...report.doubts].map((doubt) => `Some paths are not deleted: ${REASONS[doubt]}.`);
}
