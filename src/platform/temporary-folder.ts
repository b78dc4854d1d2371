import { rm } from 'node:fs/promises';
import { codeOf } from '../base/errors.js';
import { IS_WINDOWS } from '../base/system.js';

/** On Windows, a file that is still open, such as the log, may go only when it is closed. The empty folder then stays. */
export async function removeTemporaryFolder(folder: string): Promise<void> {
  await rm(folder, { recursive: true, force: true }).catch((error: unknown) => {
    if (!IS_WINDOWS || codeOf(error) !== 'ENOTEMPTY') throw error;
  });
}
