import { rawOf, rawOfEscaped, type RawPath, textOf } from '../../base/raw-path.js';
import { printable } from '../../base/text.js';

const escapeByte = (byte: string): string => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;

/**
 * Ways to type a path, plainest first, each of which reads back as exactly its bytes. A path that needs escapes has
 * several, because another file may have the first as its real name.
 */
export function spellingsOf(path: RawPath): string[] {
  const shown = printable(textOf(path));
  if (rawOf(shown) === path) return [shown];
  const allEscaped = path.replace(/[^/]/g, escapeByte);
  const spellings = [shown, path.replace(/[^ -[\]-~]/g, escapeByte), allEscaped, allEscaped.toUpperCase()];
  return spellings.filter((text) => rawOfEscaped(text) === path);
}
