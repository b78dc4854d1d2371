import { type FSWatcher, watch } from 'node:fs';
import type { Entry } from '../backup/format/entry.js';
import { codeOf } from '../base/errors.js';
import { joinRaw, type RawPath } from '../base/raw-path.js';
import { atPath } from '../platform/long-path.js';

/**
 * Watches exactly the folders that scans read, from just before they are read. So no change slips between scan and
 * watch, excluded folders cost nothing, and a tree that is moved in is watched to its depths.
 */
export class FolderWatch {
  /** The system has no watches left, and some folders are only scanned. */
  exhausted = false;
  readonly #watches = new Map<RawPath, { inode: bigint; watcher: FSWatcher; seen: boolean }>();

  constructor(
    private readonly onChange: (path: RawPath) => void,
    private readonly start: typeof watch = watch,
  ) {}

  add(path: RawPath, { inode, type }: Pick<Entry, 'inode' | 'type'>): void {
    const known = this.#watches.get(path);
    if (known?.inode === inode) {
      known.seen = true;
      return;
    }
    this.#drop(path);
    try {
      const watcher = atPath(path, (at) =>
        this.start(at, { encoding: 'latin1', persistent: false }, (event, name) => {
          const changed = type === 'folder' && name ? joinRaw(path, name) : path;
          // A folder that was removed and made again may get its old inode number, and needs a new watch.
          if (event === 'rename') this.#dropBelow(changed);
          // An event about the watched folder itself comes under its own name, like one about a child of that name.
          const mayBeGone = event === 'rename' && path.endsWith(`/${name}`);
          if (mayBeGone) this.#dropBelow(path);
          this.onChange(mayBeGone ? path : changed);
        }),
      );
      watcher.on('error', () => this.#drop(path));
      this.#watches.set(path, { inode, watcher, seen: true });
    } catch (error) {
      // Whatever else is wrong with the folder, the scan reports it.
      if (codeOf(error) === 'ENOSPC' || codeOf(error) === 'EMFILE') this.exhausted = true;
    }
  }

  /** Runs a scan of the whole tree, and then stops watching the folders that the scan did not visit. */
  async duringFullScan<T>(fullScan: () => Promise<T>): Promise<T> {
    for (const each of this.#watches.values()) each.seen = false;
    this.exhausted = false;
    const result = await fullScan();
    for (const [path, { seen }] of this.#watches) if (!seen) this.#drop(path);
    return result;
  }

  close(): void {
    for (const path of this.#watches.keys()) this.#drop(path);
  }

  #dropBelow(folder: RawPath): void {
    if (!this.#watches.has(folder)) return;
    this.#drop(folder);
    for (const path of this.#watches.keys())
      if (path.startsWith(folder) && path[folder.length] === '/') this.#drop(path);
  }

  #drop(path: RawPath): void {
    this.#watches.get(path)?.watcher.close();
    this.#watches.delete(path);
  }
}
