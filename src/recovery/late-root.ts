import { join } from 'node:path';
import type { Snapshot } from '../backup/format/snapshot.js';
import { DibsError } from '../base/errors.js';
import { joinRaw, rawOf } from '../base/raw-path.js';
import type { Call } from '../operations/call.js';
import type { Files } from '../platform/file-calls.js';

const OLDER = 'older-state';

/** What a recovery had written when it learnt of a later root. */
interface Written {
  snapshots: Snapshot[];
  /** The folder that they went to, if it has nothing else. */
  aloneIn: string | undefined;
}

/** A holder that the search for the root did not hear has called since, with a later root. */
export class LateRoot extends DibsError {
  constructor(
    private readonly holder: string,
    private readonly written: Written,
  ) {
    super(
      `${holder} has turned up with a newer state of the backup.\nIf the old machine still runs, stop it. Then run this again, with --to an empty folder.`,
    );
  }

  /**
   * The files of two snapshots must not be mixed in one folder. So unless the later root has the same snapshots, this moves
   * what was written into a subfolder. It is not deleted, since the newer files may not all come back.
   * @returns Whether the folder now has nothing but that subfolder.
   * @throws This error, if the user's own files are among them, or they cannot be moved.
   */
  async makeWayFor(snapshots: Snapshot[], files: Files, call: Call): Promise<boolean> {
    const { snapshots: before, aloneIn: folder } = this.written;
    if (before.every(({ id }) => snapshots.some((each) => each.id === id && !each.isCheckpoint))) return false;
    if (folder === undefined) throw this;
    const older = join(folder, OLDER);
    try {
      const names = (await files.names(rawOf(folder))) ?? [];
      if (names.length === 0) return false;
      await files.makeFolder(rawOf(older), 0o700);
      for (const name of names) await files.move(joinRaw(rawOf(folder), name), joinRaw(rawOf(older), name));
    } catch (cause) {
      this.cause = cause;
      throw this;
    }
    call.notice(
      `${this.holder} has turned up with a newer state of the backup, which now comes back. The older files are in ${older}.`,
    );
    return true;
  }
}
