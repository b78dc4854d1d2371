import { ensure } from '../../base/collections.js';
import type { RawPath } from '../../base/raw-path.js';

/** Where a watcher saw changes. A scan with hints trusts every other folder whose own times are unchanged. */
export class Hints {
  readonly children = new Map<RawPath, Hints>();
  /** Anything below here may have changed. */
  everything = false;

  add(segments: readonly RawPath[]): void {
    const [first, ...rest] = segments;
    if (first === undefined) this.everything = true;
    else if (!this.everything) ensure(this.children, first, () => new Hints()).add(rest);
  }
}
