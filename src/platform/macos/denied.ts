import { codeOf, reasonOf } from '../../base/errors.js';
import { IS_MAC } from '../../base/system.js';

/** `reasonOf` for a file or folder that could not be read. macOS guards some whatever their mode, and says only EPERM. */
export function whyUnreadable(error: unknown, isMac = IS_MAC): string {
  if (!isMac || codeOf(error) !== 'EPERM') return reasonOf(error);
  return `macOS denies access; in System Settings, Privacy & Security, give Full Disk Access to ${process.execPath}, and restart dibs`;
}
