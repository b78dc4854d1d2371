import { ensure } from '../../base/collections.js';
import type { RawPath } from '../../base/raw-path.js';

/** Where changes were seen, by the watcher or during a scan. A scan with hints trusts every other folder whose own times are unchanged. */
export class Hints {
  readonly children = new Map<RawPath, Hints>();
  /** Anything below here may have changed. */
  everything = false;

  /** The hints for a path below here. */
  below(segments: readonly RawPath[]): Hints {
    const [first, ...rest] = segments;
    return first === undefined || this.everything ? this : (this.children.get(first)?.below(rest) ?? new Hints());
  }

  addAll(other: Hints): void {
    this.everything ||= other.everything;
    for (const [name, child] of other.children) ensure(this.children, name, () => new Hints()).addAll(child);
  }

  add(segments: readonly RawPath[]): void {
    const [first, ...rest] = segments;
    if (first === undefined) this.everything = true;
    else if (!this.everything) ensure(this.children, first, () => new Hints()).add(rest);
  }
}
