import { isUtf8 } from 'node:buffer';
import { decodeText } from '../../base/text.js';

/**
 * As `decodeText`, but each line is UTF-8 or Latin-1 by itself. An old config has been through several editors, and
 * one byte in a comment must not change how its paths are read.
 */
export function decodeLines(bytes: Buffer): string {
  if (isUtf8(bytes) || bytes.includes(0)) return decodeText(bytes);
  const mended = bytes.toString('latin1').replace(/[^\r\n]+/g, (line) => {
    const raw = Buffer.from(line, 'latin1');
    return isUtf8(raw) ? raw.toString() : line;
  });
  return decodeText(Buffer.from(mended));
}
