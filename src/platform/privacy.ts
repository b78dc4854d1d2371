import { chmod, stat } from 'node:fs/promises';
import { toNamespacedPath } from 'node:path';
import { IS_WINDOWS } from '../base/system.js';
import { shellWord } from '../base/text.js';
import { ownSid, rightsOf, setRights } from './windows/calls.js';

/** The system itself, the administrators, who can take any file anyway, and whoever owns the file. */
const TRUSTED_ON_WINDOWS = ['SY', 'BA', 'LA', 'CO', 'OW'];

/** Closes a folder to other users, and with it what is made in there later. */
export async function makeFolderPrivate(folder: string): Promise<void> {
  if (!IS_WINDOWS) return chmod(folder, 0o700);
  try {
    setRights(toNamespacedPath(folder), `D:P(A;OICI;FA;;;${ownSid()})(A;OICI;FA;;;SY)`);
  } catch {
    // FAT keeps no rights. `doctor` then says that the key is open to others.
  }
}

export async function isOpenToOthers(path: string): Promise<boolean> {
  if (!IS_WINDOWS) return ((await stat(path)).mode & 0o077) !== 0;
  const allowed = [...rightsOf(toNamespacedPath(path)).matchAll(/\(A;[^)]*;([^;)]+)\)/g)].map(([, who]) => who!);
  return allowed.length === 0 || allowed.some((who) => who !== ownSid() && !TRUSTED_ON_WINDOWS.includes(who));
}

/** The command with which a user closes a folder, and a file in it, to others. */
export const commandToMakePrivate = (folder: string, file: string): string =>
  IS_WINDOWS
    ? `icacls ${shellWord(folder)} /inheritance:r /grant:r "*${ownSid()}:(OI)(CI)F"`
    : `chmod go-rwx ${shellWord(folder)} ${shellWord(file)}`;
