import { ensure } from '../base/collections.js';
import { codeOf } from '../base/errors.js';
import { isWithin, joinRaw, type RawPath } from '../base/raw-path.js';
import { IS_MAC, IS_WINDOWS } from '../base/system.js';
import type { Workers } from '../base/workers.js';
import { inotifyWatches } from '../platform/inotify.js';
import { HAS_LINUX_CALLS } from '../platform/system-calls.js';
import { treeWatches } from '../platform/tree-watches.js';
import { portableWatches, type Watches, type WatchListener } from '../platform/watches.js';

export type OpenWatches = (listener: WatchListener, workers: Workers) => Watches;

const SYSTEM_WATCHES: OpenWatches =
  IS_WINDOWS || IS_MAC ? treeWatches : HAS_LINUX_CALLS ? inotifyWatches : portableWatches;

interface FolderListener {
  onChange(path: RawPath): void;
  /** Events have been dropped, so anything may have changed. */
  onOverflow(): void;
}

/**
 * Watches exactly the folders that scans read, from just before they are read. So no change slips between scan and
 * watch, excluded folders cost nothing, and a tree that is moved in is watched to its depths.
 */
export class FolderWatch {
  /** The system has no watches left, and some folders are only scanned. */
  exhausted = false;
  #watches: Watches | undefined;
  readonly #byPath = new Map<RawPath, { id: number; seen: boolean }>();
  readonly #pathsOf = new Map<number, RawPath[]>();
  /** Watches that no path has any more. They are not stopped while others are starting, as one of those may get the same id. */
  readonly #unused = new Set<number>();
  #starting = 0;

  constructor(
    private readonly listener: FolderListener,
    private readonly workers: Workers,
    private readonly open: OpenWatches = SYSTEM_WATCHES,
  ) {}

  /** A path that is watched already is watched anew, since another folder may have taken its name. */
  async add(paths: RawPath[]): Promise<void> {
    this.#starting++;
    try {
      const onEvent = this.#onEvent.bind(this);
      this.#watches ??= this.open({ onEvent, onOverflow: () => this.listener.onOverflow() }, this.workers);
      for (const [at, outcome] of (await this.#watches.start(paths)).entries()) {
        if (typeof outcome === 'number') this.#note(paths[at]!, outcome);
        else this.#noteFailure(outcome);
      }
    } catch (error) {
      if (codeOf(error) === undefined) throw error;
      this.#noteFailure(codeOf(error));
    } finally {
      this.#starting--;
      this.#stopUnused();
    }
  }

  /** Runs a scan of the whole tree, and then stops watching the folders that the scan did not visit. */
  async duringFullScan<T>(fullScan: () => Promise<T>): Promise<T> {
    for (const each of this.#byPath.values()) each.seen = false;
    this.exhausted = false;
    const result = await fullScan();
    for (const [path, { seen }] of this.#byPath) if (!seen) this.#drop(path);
    this.#stopUnused();
    return result;
  }

  close(): void {
    this.#watches?.close();
    this.#watches = undefined;
  }

  /** Whatever else is wrong with a folder, the scan reports it. */
  #noteFailure(code: string | undefined): void {
    this.exhausted ||= code === 'ENOSPC' || code === 'EMFILE';
  }

  #note(path: RawPath, id: number): void {
    this.#drop(path);
    this.#byPath.set(path, { id, seen: true });
    ensure(this.#pathsOf, id, () => []).push(path);
    this.#unused.delete(id);
  }

  #onEvent(id: number, name: RawPath | undefined, mayBeGone: boolean): void {
    for (const path of [...(this.#pathsOf.get(id) ?? [])]) {
      const changed = name === undefined ? path : joinRaw(path, name);
      // The watches below a folder that was renamed would report under its old name.
      if (mayBeGone && this.#byPath.has(changed))
        for (const each of this.#byPath.keys()) if (isWithin(each, changed)) this.#drop(each);
      this.listener.onChange(changed);
    }
    this.#stopUnused();
  }

  #drop(path: RawPath): void {
    const id = this.#byPath.get(path)?.id;
    if (id === undefined) return;
    this.#byPath.delete(path);
    const others = this.#pathsOf.get(id)!.filter((each) => each !== path);
    if (others.length > 0) return void this.#pathsOf.set(id, others);
    this.#pathsOf.delete(id);
    this.#unused.add(id);
  }

  #stopUnused(): void {
    if (this.#starting > 0) return;
    for (const id of this.#unused) this.#watches?.stop(id);
    this.#unused.clear();
  }
}
