import { closeSync, constants, readSync } from 'node:fs';
import { codeOf } from '../base/errors.js';
import type { RawPath } from '../base/raw-path.js';
import type { Task, Workers } from '../base/workers.js';
import { atPath } from './long-path.js';
import { cString, koffi } from './native-library.js';
import { call } from './system-calls.js';
import type { Watches, WatchListener } from './watches.js';

// Linux's inotify, used directly. `fs.watch` hides that the queue has overflowed, and starts each watch on the main
// thread, which a disk that does not answer would hang.

const IN = {
  modify: 0x2,
  attrib: 0x4,
  movedFrom: 0x40,
  movedTo: 0x80,
  create: 0x100,
  delete: 0x200,
  deleteSelf: 0x400,
  moveSelf: 0x800,
  overflow: 0x4000,
  isFolder: 0x40000000,
};
const WRITTEN = IN.modify | IN.attrib;
const WANTED = WRITTEN | IN.movedFrom | IN.movedTo | IN.create | IN.delete | IN.deleteSelf | IN.moveSelf;
const O_CLOEXEC = 0o2000000;
/** The watch, the mask, a cookie, and the length of the name that follows. */
const HEADER_BYTES = 16;

export const addWatches: Task<{ fd: number; paths: RawPath[] }, (number | string)[]> = {
  url: import.meta.url,
  name: 'addWatches',
  usesDisks: 'repeatable',
  run: ({ fd, paths }) =>
    paths.map((path) => {
      try {
        return atPath(path, (at) => call('inotify_add_watch', fd, cString(at), WANTED));
      } catch (error) {
        return codeOf(error) ?? 'EIO';
      }
    }),
};

function passOn(events: Buffer, listener: WatchListener): void {
  const view = new DataView(events.buffer, events.byteOffset, events.length);
  for (let at = 0; at < events.length;) {
    const mask = view.getUint32(at + 4, true);
    const end = at + HEADER_BYTES + view.getUint32(at + 12, true);
    const name = events.toString('latin1', at + HEADER_BYTES, end).replace(/\0+$/, '');
    if (mask & IN.overflow) listener.onOverflow();
    else listener.onEvent(view.getInt32(at, true), name || undefined, (mask & ~IN.isFolder & ~WRITTEN) !== 0);
    at = end;
  }
}

/** @throws An error with the code EMFILE if the user has too many of these. */
export function inotifyWatches(listener: WatchListener, workers: Workers): Watches {
  const fd = call('inotify_init1', constants.O_NONBLOCK | O_CLOEXEC);
  const buffer = Buffer.allocUnsafeSlow(65_536);
  const poll = koffi().node.poll(fd, { readable: true }, () => {
    try {
      passOn(buffer.subarray(0, readSync(fd, buffer)), listener);
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN') listener.onOverflow();
    }
  });
  poll.unref();
  return {
    start: (paths) => workers.run(addWatches, { fd, paths }),
    stop(id) {
      try {
        call('inotify_rm_watch', fd, id);
      } catch {
        // It has ended with its folder.
      }
    },
    close() {
      poll.close();
      closeSync(fd);
    },
  };
}
