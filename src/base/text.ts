import { isUtf8 } from 'node:buffer';
import { open, stat } from 'node:fs/promises';
import { asBuffer } from './bytes.js';
import { DibsError, reasonOf, UsageError } from './errors.js';
import { withStrayBytesSpelled } from './raw-path.js';
import { IS_WINDOWS } from './system.js';

/** Tells UTF-16 by its byte order mark or, without one, by the zero byte of a first character that is ASCII. */
function utf16Order(bytes: Buffer): 'le' | 'be' | undefined {
  if (bytes.length < 2) return undefined;
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'be';
  if (bytes[1] === 0 && bytes[0] !== 0) return 'le';
  return bytes[0] === 0 && bytes[1] !== 0 ? 'be' : undefined;
}

/** Reads UTF-8, UTF-16 or Latin-1, with or without a BOM. */
export function decodeCharacters(data: Uint8Array): string {
  const bytes = asBuffer(data);
  const order = utf16Order(bytes);
  let text: string;
  if (order) {
    const units = Buffer.from(bytes.subarray(0, bytes.length & ~1));
    text = (order === 'be' ? units.swap16() : units).toString('utf16le');
  } else {
    text = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
  }
  return text.replace(/^\uFEFF+/, '');
}

export const withPlainLineEnds = (text: string): string =>
  text.replace(/\r+\n?/g, (ends) => '\n'.repeat(ends.endsWith('\n') ? 1 : ends.length));

/** Reads text however an editor saved it: in any of those encodings, and with any line ends. */
export const decodeText = (data: Uint8Array): string => withPlainLineEnds(decodeCharacters(data));

/** Reads a file or pipe that the user named, and refuses one above `maxBytes` without reading it all. */
export async function readUserFile(path: string, what: string, maxBytes: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(maxBytes + 1);
  let filled = 0;
  try {
    const file = await open(path);
    try {
      for (let read = -1; read !== 0 && filled < bytes.length; filled += read) {
        read = (await file.read(bytes, filled, bytes.length - filled)).bytesRead;
      }
    } finally {
      await file.close();
    }
  } catch (cause) {
    throw new DibsError(`Cannot read the ${what} ${path}: ${reasonOf(cause)}.`, { cause });
  }
  if (filled > maxBytes) throw new UsageError(`${path} is too large for a ${what}: the limit is ${maxBytes} bytes.`);
  return bytes.subarray(0, filled);
}

/** The same for the daemon, which refuses anything but a file. A pipe would block it until somebody writes. */
export async function readPlainFile(path: string, what: string, maxBytes: number): Promise<Buffer> {
  const found = await stat(path).catch(() => undefined);
  if (found && !found.isFile()) throw new DibsError(`Cannot read the ${what} ${path}: it is not a plain file.`);
  return readUserFile(path, what, maxBytes);
}

const UNSAFE = /[\p{Cc}\u2028\u2029\u202A-\u202E\u2066-\u2069]/gu;

/** Escapes whatever a terminal would act on instead of showing. */
export function printable(text: string): string {
  return withStrayBytesSpelled(text).replace(UNSAFE, (character) => {
    const code = character.charCodeAt(0).toString(16);
    return code.length <= 2 ? `\\x${code.padStart(2, '0')}` : `\\u${code}`;
  });
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

/** "a", "a and b", "a, b and c" */
export function listed(names: readonly string[]): string {
  return names.length < 2 ? names.join('') : `${names.slice(0, -1).join(', ')} and ${names.at(-1)}`;
}

/** One word for the system's shell, for commands that dibs suggests. */
export function shellWord(text: string): string {
  if (IS_WINDOWS) return /^[\w+:./\\-]+$/.test(text) ? text : `"${text.replaceAll('"', '""').replace(/\\$/, '\\.')}"`;
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}
