import { UsageError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { decodeText, readUserFile } from '../../base/text.js';

/** A club's list: one fingerprint a line, as dibs or GnuPG prints it, with comments after `#`. */
export async function readMembers(path: string): Promise<Set<string>> {
  const lines = decodeText(await readUserFile(path, 'list of members', LIMITS.patternFileBytes)).split('\n');
  const keys = lines.map((line) =>
    line
      .replace(/#.*|\s/g, '')
      .toLowerCase()
      .replace(/^0x/, ''),
  );
  const wrong = keys.findIndex((key) => !/^([\da-f]{40})?$/.test(key));
  if (wrong >= 0) throw new UsageError(`${path}, line ${wrong + 1}: that is not a fingerprint of 40 hex digits.`);
  return new Set(keys.filter(Boolean));
}
