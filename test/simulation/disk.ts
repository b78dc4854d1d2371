import { basename, dirname } from 'node:path';
import { UNFINISHED_PREFIX } from '../../src/base/disk.js';
import { Folder, systemError } from './drive.js';
import { KeyValueLog } from './key-values.js';

const PLENTY_BYTES = 1e12;

/**
 * A `Disk` over a Drive, with the stages of the real one, so that a power cut can fall between any two.
 * @param later Does one stage after a while, and resolves to its result.
 * @param onWritten Told of each file as it gets its name.
 */
export function diskOn(drive, top, later, onWritten) {
  const inner = (path) => path.slice(top.length + 1);
  const sync = (path) => later(() => drive.sync(inner(path)));
  const checkRoom = (bytes, path) => {
    if (bytes > drive.freeBytes) throw systemError('ENOSPC', inner(path));
  };
  const makeFolder = async (path) => {
    if (drive.at(inner(path))) return;
    await later(() => drive.at(inner(path)) ?? drive.change([inner(path), new Folder()]));
    await sync(dirname(path));
  };
  const move = (from, to) => {
    const entry = drive.at(inner(from));
    if (!entry) throw systemError('ENOENT', inner(from));
    drive.change([inner(from), undefined], [inner(to), entry]);
  };
  return {
    readStarts(folder, files, maxBytes) {
      return Promise.all(files.map((file) => this.read(`${folder}/${file}`, maxBytes)));
    },

    async read(path, maxBytes = Infinity) {
      const bytes = drive.at(inner(path))?.subarray(0, maxBytes);
      // The caller may free it.
      return bytes && Buffer.from(new Uint8Array(bytes).buffer);
    },
    async write(path, parts) {
      const bytes = Buffer.concat(parts);
      const unfinished = `${dirname(path)}/${UNFINISHED_PREFIX}${drive.writes++}-${basename(path)}`;
      await later(() => {
        checkRoom(bytes.length, path);
        drive.change([inner(unfinished), bytes]);
      });
      await later(() => {
        move(unfinished, path);
        onWritten(inner(path), bytes);
      });
      await sync(dirname(path));
    },
    rename: (from, to) => later(() => move(from, to)),
    remove: (path) => later(() => void (drive.at(inner(path)) && drive.change([inner(path), undefined]))),
    makeFolder,
    syncFolder: sync,
    list: async (path) => [...(drive.at(inner(path))?.entries.keys() ?? [])].sort(),
    sizeOf: async (path) => drive.at(inner(path))?.length,
    stampOf: async (path) => [...(drive.at(inner(path))?.entries.keys() ?? [])].sort().join(),
    isLink: async () => false,
    placeOf: async () => ({ fileSystem: 'drive', folder: undefined }),
    freeBytes: async () => Math.min(PLENTY_BYTES, drive.freeBytes),

    async openKeyValues(path) {
      await makeFolder(path);
      const log = (drive.at(inner(path)).keyValues ??= new KeyValueLog());
      return {
        get: (key) => log.values.get(key) && Buffer.from(log.values.get(key)),
        async write(writes, durable) {
          const batch = [...writes];
          if (batch.length === 0) return;
          await later(() => {
            checkRoom(
              batch.reduce((total, { key, value }) => total + key.length + (value?.length ?? 0), 0),
              path,
            );
            log.write(batch, durable);
          });
        },
        async *batches(prefix) {
          const found = [...log.values].filter(([key]) => key.startsWith(prefix));
          yield found.sort(([a], [b]) => (a < b ? -1 : 1)).map(([key, value]) => [key, Buffer.from(value)]);
        },
        /** For release 0.1.0. */
        async *entries(prefix) {
          for await (const batch of this.batches(prefix)) yield* batch;
        },
        close: async () => undefined,
      };
    },
  };
}
