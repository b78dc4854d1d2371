import { isUtf8 } from 'node:buffer';
import { posix } from 'node:path';
import { IS_WINDOWS } from './system.js';
import { slashedFormOf, verbatimFormOf, windowsFormOf } from './windows-path.js';

/**
 * A file name or path as bytes, one byte a character (Latin-1). Such strings sort in byte order, cost little, and
 * hold names that are not UTF-8. It has slashes on every system: see `windows-path.ts`.
 */
export type RawPath = string;

const NOT_ASCII = /[\u0080-\uffff]/;

/** In text, a byte that is not UTF-8 is carried as a lone surrogate, U+DC80 to U+DCFF, which no real text has. */
const STRAY_BYTE = /[\udc80-\udcff]/gu;
const STRAY_BASE = 0xdc00;
const BETWEEN_STRAY_BYTES = /[^\udc80-\udcff]+/gu;

export function rawOf(given: string): RawPath {
  const text = IS_WINDOWS ? (slashedFormOf(given) ?? given) : given;
  if (!NOT_ASCII.test(text)) return text;
  return text
    .replace(BETWEEN_STRAY_BYTES, (part) => Buffer.from(part).toString('latin1'))
    .replace(STRAY_BYTE, (stray) => String.fromCharCode(stray.charCodeAt(0) - STRAY_BASE));
}

/** Typed text with slashes between its folders, where the system has backslashes for that. */
export const withSlashes = (text: string): string =>
  IS_WINDOWS ? (slashedFormOf(text) ?? text.replaceAll('\\', '/')) : text;

/** The same bytes as a buffer, unless the string will do for them. */
export function bytesOf(path: RawPath): string | Buffer {
  return NOT_ASCII.test(path) ? Buffer.from(path, 'latin1') : path;
}

/** An absolute path in the form that `fs` takes. */
export const fsPath = (path: RawPath): string | Buffer =>
  bytesOf(IS_WINDOWS ? verbatimFormOf(posix.normalize(path)) : path);

const asSystemWrites = (path: RawPath): RawPath => (IS_WINDOWS ? (windowsFormOf(path) ?? path) : path);

function decode(path: RawPath, spell: (stray: number) => string): string {
  const bytes = bytesOf(path);
  if (typeof bytes === 'string' || isUtf8(bytes)) return bytes.toString();
  let text = '';
  for (let at = 0; at < bytes.length;) {
    const length = [1, 2, 3, 4].find((each) => isUtf8(bytes.subarray(at, at + each)));
    text += length ? bytes.toString('utf8', at, at + length) : spell(bytes[at]!);
    at += length ?? 1;
  }
  return text;
}

/** The path for patterns: UTF-8, with each stray byte as `\xNN`, and with slashes on every system. */
export const slashedTextOf = (path: RawPath): string => decode(path, (stray) => `\\x${stray.toString(16)}`);

/** The same for people, as their system writes it. */
export const textOf = (path: RawPath): string => slashedTextOf(asSystemWrites(path));

/** The path as text that `rawOf` turns into the very same bytes. Unlike `textOf`, it can be no other file's name. */
export const exactTextOf = (path: RawPath): string =>
  decode(asSystemWrites(path), (stray) => String.fromCharCode(STRAY_BASE + stray));

/** Spells the stray bytes of `exactTextOf` as `textOf` does, each after `escape`. */
export const withStrayBytesSpelled = (text: string, escape = ''): string =>
  text.replace(STRAY_BYTE, (stray) => escape + textOf(rawOf(stray)));

/** Reverses `textOf` and `printable`, so that a name that dibs showed can be typed back. */
export function rawOfEscaped(text: string): RawPath {
  return rawOf(text).replace(/\\(?:x([0-9a-f]{2})|u([0-9a-f]{4}))/gi, (_, byte?: string, character?: string) =>
    byte ? String.fromCharCode(parseInt(byte, 16)) : rawOf(String.fromCharCode(parseInt(character!, 16))),
  );
}

/** `printable` shows the controls U+0080 to U+009F just as `textOf` shows stray bytes. This reads them as controls. */
export function rawOfPrinted(text: string): RawPath {
  return rawOfEscaped(text.replace(/\\x([89][0-9a-f])/gi, '\\u00$1'));
}

/** A path in JSON. `pathBase64` has the exact bytes, and is there only when they are not UTF-8. */
export interface JsonPath {
  path: string;
  pathBase64?: string;
}

export function jsonPath(path: RawPath): JsonPath {
  const bytes = bytesOf(asSystemWrites(path));
  const exact = typeof bytes === 'string' || isUtf8(bytes);
  return exact ? { path: bytes.toString() } : { path: textOf(path), pathBase64: bytes.toString('base64') };
}

export function joinRaw(folder: RawPath, name: RawPath): RawPath {
  return folder === '' || folder.endsWith('/') ? folder + name : `${folder}/${name}`;
}

export function segmentsOf(path: RawPath): RawPath[] {
  return path.split('/').filter((segment) => segment !== '' && segment !== '.');
}

/** A path and each folder above it, the longest first. The last is empty. */
export function* upwardsFrom(path: RawPath): Generator<RawPath> {
  for (let end = path.length; end > 0; end = path.lastIndexOf('/', end - 1)) yield path.slice(0, end);
  yield '';
}

export function isWithin(path: RawPath, folder: RawPath): boolean {
  if (!path.startsWith(folder)) return false;
  return path.length === folder.length || folder === '' || folder.endsWith('/') || path[folder.length] === '/';
}

/** `isWithin` for paths as the system writes them. */
export const liesIn = (path: string, folder: string): boolean => isWithin(rawOf(path), rawOf(folder));

/** What is the same for all spellings that Windows takes for one name. */
export const withoutCase = (name: RawPath): string =>
  slashedTextOf(name).replace(/./gsu, (one) => (one.toUpperCase().length > 1 ? one : one.toUpperCase()));

/** Names for which this gives the same are one name on every disk of this system. */
export const sameNameKey = (name: RawPath): string => (IS_WINDOWS ? withoutCase(name) : name);
