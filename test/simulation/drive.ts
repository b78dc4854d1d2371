import { KeyValueLog } from './key-values.js';

export const systemError = (code, path) => Object.assign(new Error(`${code}: ${path}`), { code });

export class Folder {
  /** By name: a Folder, or a file's bytes, which are never changed in place. */
  entries = new Map();
  synced = new Map();
  /** If it is a database: what it has, what of that is synced, and the batches since. */
  keyValues;
}

/**
 * What one machine's disk holds, and what of that a power cut would leave. Paths are relative to the state folder.
 * A change to a folder is safe once that folder is synced. Until then a power cut keeps or drops each on its own.
 */
export class Drive {
  freeBytes = Infinity;
  /** Numbers the unfinished files. */
  writes = 0;
  #top = new Folder();
  #unsynced = [];

  at(path) {
    let found = this.#top;
    for (const name of path.split('/')) if (name) found = found?.entries?.get(name);
    return found;
  }

  /** The path and the bytes of every file below a folder. */
  filesBelow(path, folder = this.at(path), files = new Map()) {
    for (const [name, entry] of folder?.entries ?? []) {
      if (entry instanceof Folder) this.filesBelow(`${path}/${name}`, entry, files);
      else files.set(`${path}/${name}`, entry);
    }
    return files;
  }

  /** Makes the changes, each a path and what is to be there, in one step. */
  change(...changes) {
    const slots = changes.map(([path, entry]) => {
      const cut = path.lastIndexOf('/');
      const folder = this.at(path.slice(0, Math.max(0, cut)));
      if (!(folder instanceof Folder)) throw systemError('ENOENT', path);
      return { folder, name: path.slice(cut + 1), entry };
    });
    for (const { folder, name, entry } of slots) {
      this.freeBytes += (folder.entries.get(name)?.length ?? 0) - (entry?.length ?? 0);
      place(folder.entries, name, entry);
    }
    this.#unsynced.push(slots);
  }

  sync(path) {
    const synced = this.at(path);
    this.#keep((slots) => slots.some(({ folder }) => folder === synced));
  }

  /** Changes a file behind the node's back, for good. With no bytes it is removed. */
  tamper(path, bytes) {
    for (let cut = 0; (cut = path.indexOf('/', cut + 1)) > 0;)
      if (!this.at(path.slice(0, cut))) this.change([path.slice(0, cut), new Folder()]);
    this.change([path, bytes]);
    this.#keep(() => true);
  }

  /** A disk with the same files, all synced, and with room. */
  copy() {
    const copyOf = (folder) => {
      const entries = [...folder.entries].map(([name, entry]) => [
        name,
        entry instanceof Folder ? copyOf(entry) : entry,
      ]);
      const keyValues = folder.keyValues && new KeyValueLog(new Map(folder.keyValues.values));
      return Object.assign(new Folder(), { entries: new Map(entries), synced: new Map(entries), keyValues });
    };
    const drive = new Drive();
    drive.#top = copyOf(this.#top);
    return drive;
  }

  /** Returns how many changes and batches were dropped. */
  cutPower(random) {
    this.#keep(() => random.chance(0.5));
    let dropped = this.#unsynced.splice(0).length;
    const revert = (folder) => {
      folder.entries = new Map(folder.synced);
      dropped += folder.keyValues?.cutPower(random) ?? 0;
      for (const entry of folder.entries.values()) if (entry instanceof Folder) revert(entry);
    };
    revert(this.#top);
    return dropped;
  }

  #keep(isKept) {
    let left = [];
    for (const slots of this.#unsynced) {
      if (!isKept(slots)) {
        left.push(slots);
        continue;
      }
      for (const { folder, name, entry } of slots) {
        place(folder.synced, name, entry);
        left = left.map((earlier) => earlier.filter((slot) => slot.folder !== folder || slot.name !== name));
      }
    }
    this.#unsynced = left.filter((slots) => slots.length > 0);
  }
}

function place(entries, name, entry) {
  if (entry) entries.set(name, entry);
  else entries.delete(name);
}
