// Inside dibs, and in snapshots, every absolute path starts with a slash. So on Windows `C:\Users` is `/C/Users`, and
// `\\nas\photos` is `/UNC/nas/photos`.

const VERBATIM = /^[\\/]{2}[?.][\\/](?=[a-z]:|UNC[\\/])(UNC[\\/])?/i;
const ON_DRIVE = /^([a-z]):(?:[\\/](.*))?$/is;
const ON_SHARE = /^[\\/]{2}([^\\/?.][^\\/]*)[\\/]+([^\\/].*)$/s;

const joined = (top: string, rest = ''): string => [top, ...rest.split(/[\\/]/).filter(Boolean)].join('/');

/** Undefined unless the text is a whole path on a drive or a share. */
export function slashedFormOf(path: string): string | undefined {
  const plain = path.replace(VERBATIM, (_, share?: string) => (share ? '//' : ''));
  const [, letter, onDrive] = ON_DRIVE.exec(plain) ?? [];
  if (letter) return joined(`/${letter.toUpperCase()}`, onDrive);
  const [, server, onShare] = ON_SHARE.exec(plain) ?? [];
  return server && joined(`/UNC/${server}`, onShare);
}

/** Undefined for a path that has no place on Windows, such as `/`, `/UNC/nas` or `/etc`. */
export function windowsFormOf(path: string): string | undefined {
  const [, letter, onDrive = ''] = /^\/([A-Z])(?:\/(.*))?$/s.exec(path) ?? [];
  if (letter) return `${letter}:\\${onDrive.replaceAll('/', '\\')}`;
  const [, onServer] = /^\/UNC\/([^/]+\/[^/].*)$/s.exec(path) ?? [];
  return onServer && `\\\\${onServer.replaceAll('/', '\\')}`;
}

/** Whether the path is one of the folders that dibs imagines above the drives and shares. */
export const isAboveDrives = (path: string): boolean => /^\/(UNC(\/[^/]*)?\/?)?$/.test(path);

/**
 * A path without `.` or `..`, in the form for system calls. That form has no limit of 260 characters, and reaches names
 * such as `con` and `end.` as they are. A path with no place, or with a name that Windows would read as more than a name,
 * gets a bar, which no name has, and so is not found.
 */
export function verbatimFormOf(path: string): string {
  const plain = windowsFormOf(path.replace(/[\\:]/g, '|').replace(/(?<=.)\/$/, ''));
  if (plain === undefined) return '\\\\?\\C:\\|';
  // Node would take the last backslash off a verbatim top, and so name the device.
  if (/^.:\\$/.test(plain)) return plain;
  if (/^\\\\[^\\]+\\[^\\]+$/.test(plain)) return `${plain}\\`;
  return plain.startsWith('\\') ? `\\\\?\\UNC${plain.slice(1)}` : `\\\\?\\${plain}`;
}
