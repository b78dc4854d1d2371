import { hash } from 'node:crypto';
import { bytesOf, type RawPath } from '../../base/raw-path.js';

/** The name that a file has until it is whole. It is the same on every run, so a later run finds it. */
export function partPathOf(path: RawPath): RawPath {
  const cut = path.lastIndexOf('/') + 1;
  const digest = hash('sha256', bytesOf(path.slice(cut)));
  return `${path.slice(0, cut)}.dibs-part-${digest.slice(0, 16)}`;
}

/** Files with such a name are neither backed up nor restored, because a restore may overwrite them with its own. */
export const isPartName = (name: RawPath): boolean => /^\.dibs-part-[0-9a-f]{16}$/.test(name);
