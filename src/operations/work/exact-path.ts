import { PathPattern } from '../../backup/browse/path-patterns.js';
import { isWithin, type RawPath, textOf } from '../../base/raw-path.js';

/** One path and all below it, whatever characters it has. */
export class ExactPath extends PathPattern {
  override readonly text: string;

  constructor(private readonly path: RawPath) {
    super('/', {});
    this.text = textOf(path);
  }

  override matches(path: RawPath): boolean {
    if (path !== this.path) return false;
    this.used = true;
    return true;
  }

  override mayMatchBelow(folder: RawPath): boolean {
    return isWithin(this.path, folder);
  }
}
