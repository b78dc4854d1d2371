import { type FSWatcher, watch } from 'node:fs';
import { codeOf } from '../base/errors.js';
import type { RawPath } from '../base/raw-path.js';
import { atPath } from './long-path.js';

export interface WatchListener {
  /**
   * @param name What has changed in the watched folder. Without one, it is the watched thing itself.
   * @param mayBeGone It was made, removed or renamed, and not only written to.
   */
  onEvent(id: number, name: RawPath | undefined, mayBeGone: boolean): void;
  /** Events have been dropped, so anything may have changed. */
  onOverflow(): void;
}

/** The system's watches on single folders and files. */
export interface Watches {
  /** For each path, the id of its watch, or the code of an error. Paths that lead to the same folder may share an id. */
  start(paths: RawPath[]): Promise<(number | string)[]>;
  stop(id: number): void;
  close(): void;
}

/** Watches by `fs.watch`, which starts them on the main thread, and does not tell when events are dropped. */
export function portableWatches({ onEvent }: Pick<WatchListener, 'onEvent'>): Watches {
  const watchers = new Map<number, FSWatcher>();
  let lastId = 0;
  const stop = (id: number): void => {
    watchers.get(id)?.close();
    watchers.delete(id);
  };
  const startOne = (path: RawPath): number | string => {
    const id = ++lastId;
    // An event about the watched thing itself comes under its own name, like one about a child of that name.
    const listener = (event: string, name: RawPath | null): void =>
      onEvent(id, !name || path.endsWith(`/${name}`) ? undefined : name, event === 'rename');
    try {
      const watcher = atPath(path, (at) => watch(at, { encoding: 'latin1', persistent: false }, listener));
      watchers.set(
        id,
        watcher.on('error', () => onEvent(id, undefined, true)),
      );
      return id;
    } catch (error) {
      return codeOf(error) ?? 'EIO';
    }
  };
  return {
    start: (paths) => Promise.resolve(paths.map(startOne)),
    stop,
    close: () => [...watchers.keys()].forEach(stop),
  };
}
