import { type FSWatcher, watch } from 'node:fs';
import { posix } from 'node:path';
import { codeOf } from '../base/errors.js';
import { fsPath, joinRaw, type RawPath, upwardsFrom } from '../base/raw-path.js';
import { IS_WINDOWS } from '../base/system.js';
import type { Task, Workers } from '../base/workers.js';
import { blockingFiles, isFolder } from './file-calls.js';
import type { Watches, WatchListener } from './watches.js';
import { shortNameOf } from './windows/link-files.js';

// Windows and macOS can watch a whole tree at once, and must. Windows cannot rename a folder while one below it is watched,
// and on macOS each new watch starts all the others anew.

interface Place {
  real: RawPath;
  isFolder: boolean;
  /** Tells it from another that takes its path. */
  identity: string;
}

/** For each path, where it leads, or the code of an error. */
export const findPlaces: Task<RawPath[], (Place | string)[]> = {
  url: import.meta.url,
  name: 'findPlaces',
  usesDisks: 'repeatable',
  run: (paths) =>
    paths.map((path) => {
      try {
        const real = blockingFiles.realPath(path);
        const stats = real && blockingFiles.stat(real);
        return stats ? { real, isFolder: isFolder(stats), identity: `${stats.dev}:${stats.ino}` } : 'ENOENT';
      } catch (error) {
        return codeOf(error) ?? 'EIO';
      }
    }),
};

/** Gives each path an id, and has one watch of the system for each tree, and for each file outside of those. */
class TreeWatches implements Watches {
  /** All paths here are real. */
  readonly #idOf = new Map<RawPath, number>();
  readonly #pathOf = new Map<number, RawPath>();
  readonly #tops = new Map<RawPath, { watcher: FSWatcher; identity: string }>();
  #lastId = 0;

  constructor(
    private readonly listener: WatchListener,
    private readonly workers: Workers,
  ) {}

  async start(paths: RawPath[]): Promise<(number | string)[]> {
    const places = await this.workers.run(findPlaces, paths);
    return places.map((place) => (typeof place === 'string' ? place : this.#startOne(place)));
  }

  stop(id: number): void {
    const path = this.#pathOf.get(id);
    if (path === undefined) return;
    this.#pathOf.delete(id);
    this.#idOf.delete(path);
    if (this.#tops.has(path)) this.#endTop(path);
  }

  close(): void {
    for (const { watcher } of this.#tops.values()) watcher.close();
    this.#tops.clear();
  }

  #startOne(place: Place): number | string {
    const { real, identity } = place;
    // A watch goes with its folder when that is renamed.
    if ((this.#tops.get(real)?.identity ?? identity) !== identity) this.#endTop(real);
    try {
      if (![...upwardsFrom(real)].some((above) => this.#tops.has(above || '/'))) this.#startTop(place);
    } catch (error) {
      return codeOf(error) ?? 'EIO';
    }
    const id = this.#idOf.get(real) ?? ++this.#lastId;
    this.#idOf.set(real, id);
    this.#pathOf.set(id, real);
    return id;
  }

  #startTop({ real: top, isFolder, identity }: Place): void {
    const options = { encoding: 'latin1', persistent: false, recursive: isFolder } as const;
    const watcher = watch(fsPath(top), options, (event, below) => {
      // Windows gives no name when its queue has overflowed.
      if (below === null) this.listener.onOverflow();
      else this.#passOn(top, isFolder ? (IS_WINDOWS ? below.replaceAll('\\', '/') : below) : '', event === 'rename');
    });
    watcher.on('error', () => {
      this.#endTop(top);
      this.#passOn(top, '', true);
    });
    this.#tops.set(top, { watcher, identity });
  }

  /** What is still watched in that tree has no watch now. A whole scan starts those again. */
  #endTop(top: RawPath): void {
    this.#tops.get(top)?.watcher.close();
    this.#tops.delete(top);
    const prefix = joinRaw(top, '');
    if ([...this.#idOf.keys()].some((path) => path.startsWith(prefix))) this.listener.onOverflow();
  }

  /** A change in a folder that has no id is of no interest: the folder is excluded, or is new and will be scanned. */
  #passOn(top: RawPath, below: RawPath, mayBeGone: boolean): void {
    const path = below === '' ? top : joinRaw(top, below);
    const [own, ofFolder] = [this.#idOf.get(path), this.#idOf.get(posix.dirname(path))];
    if (ofFolder !== undefined) {
      const name = posix.basename(path);
      for (const each of new Set([name, IS_WINDOWS ? shortNameOf(name) : name]))
        this.listener.onEvent(ofFolder, each, mayBeGone);
    }
    // A link in the watched folder may lead to it by another path.
    if (own !== undefined) this.listener.onEvent(own, undefined, mayBeGone);
  }
}

export const treeWatches = (listener: WatchListener, workers: Workers): Watches => new TreeWatches(listener, workers);
