import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** A path whose last name is not UTF-8, so that JSON gives it as `pathBase64` too. */
export const oddPathIn = (folder: string) => Buffer.concat([Buffer.from(join(folder, 'odd-')), Buffer.from([0xff])]);

/** Writes a file with such a name, and a link to it, which JSON gives with `target` and `targetBase64`. */
export function writeOddFiles(folder: string) {
  writeFileSync(oddPathIn(folder), 'odd');
  symlinkSync(oddPathIn('.'), join(folder, 'link'));
}
